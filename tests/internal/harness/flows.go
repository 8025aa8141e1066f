package harness

import "github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"

// The methods here run a whole flow, and end the test unless it succeeds.

// AnonymousKey returns the API key of a new anonymous agent.
func (a Agent) AnonymousKey() string {
	a.t.Helper()
	return a.AuthAnonymous().OK().Credential
}

// ClaimedKey registers anonymously in v0.1 and has email claim the agent. It
// returns the registration's answer, whose Credential now acts for that user.
func (a Agent) ClaimedKey(email string) Reply {
	a.t.Helper()
	registered := a.AuthAnonymous().OK()
	a.AuthClaim(registered.ClaimToken, email).OK()
	a.AuthComplete(registered.ClaimToken, a.g.Mail.Next(a.t, email).Code()).OK()
	return registered
}

// Verified registers with a fresh ID-JAG in v0.1. The answer has a Credential.
func (a Agent) Verified(user provider.User, changes ...provider.Change) Reply {
	a.t.Helper()
	return a.AuthIDJAG(a.g.IDJAG(user, changes...)).OK()
}

// Token exchanges an assertion for an access token.
func (a Agent) Token(assertion string, fields ...string) string {
	a.t.Helper()
	return a.Exchange(assertion, fields...).OK().AccessToken
}

// ClaimedByTyping runs v0.6's service_auth. The answer has an AccessToken and
// an Assertion.
func (a Agent) ClaimedByTyping(email string) Reply {
	a.t.Helper()
	registered := a.IdentityEmail(email).OK()
	a.g.Person(a.t, email).Approve(registered.Claim.Ceremony)
	return a.Poll(registered.ClaimToken).OK()
}

// ClaimedByReadBack runs authkit's service_auth. The answer has an Identity
// with a refresh token.
func (a Agent) ClaimedByReadBack(email string) Reply {
	a.t.Helper()
	claim := a.IdentityEmail(email).OK().Claim
	return a.AuthKitComplete(claim.Token, a.g.Person(a.t, email).ReadBack(claim.Attempt)).OK()
}
