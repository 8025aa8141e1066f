package harness

import (
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// Names that the protocol fixes, spelled here apart from the product's.
const (
	TypeIDJAG      = "urn:ietf:params:oauth:token-type:id-jag"
	GrantJWTBearer = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	GrantClaim     = "urn:workos:agent-auth:grant-type:claim"
)

var serial atomic.Int64

// NewEmail returns an address at example.com that no other test uses.
func NewEmail() string { return fmt.Sprintf("ada%d@example.com", serial.Add(1)) }

// NewUser returns a subject and an address that no other test uses.
func NewUser() provider.User {
	return provider.User{Subject: fmt.Sprintf("subject-%d", serial.Add(1)), Email: NewEmail()}
}

// IDJAG returns an ID-JAG for this gateway from its provider.
func (g *Gateway) IDJAG(user provider.User, changes ...provider.Change) string {
	return g.Provider.IDJAG(g.URL, user, changes...)
}

// The methods below are one request each, and leave the reply unchecked.

// AuthAnonymous is v0.1's anonymous start.
func (a Agent) AuthAnonymous() Reply {
	return a.Post("/agent/auth", JSON{"type": "anonymous"})
}

// AuthEmail is v0.1's email-required start.
func (a Agent) AuthEmail(email string) Reply {
	return a.Post("/agent/auth", JSON{"type": "identity_assertion", "assertion_type": "verified_email", "assertion": email})
}

// AuthIDJAG trades an ID-JAG for an access token in v0.1.
func (a Agent) AuthIDJAG(idjag string) Reply {
	return a.Post("/agent/auth", JSON{"type": "identity_assertion", "assertion_type": TypeIDJAG, "assertion": idjag})
}

// AuthClaim has a v0.1 code mailed.
func (a Agent) AuthClaim(claimToken, email string) Reply {
	return a.Post("/agent/auth/claim", JSON{"claim_token": claimToken, "email": email})
}

// AuthComplete returns a v0.1 code.
func (a Agent) AuthComplete(claimToken, code string) Reply {
	return a.Post("/agent/auth/claim/complete", JSON{"claim_token": claimToken, "otp": code})
}

// AuthChallenge asks for a fresh v0.1 code with the token of a mailed link.
func (a Agent) AuthChallenge(linkToken string) Reply {
	return a.Post("/agent/auth/claim/attempt/challenge", JSON{"claim_attempt_token": linkToken})
}

// Logout delivers a provider's logout token.
func (a Agent) Logout(token string) Reply {
	return a.Send(http.MethodPost, "/agent/auth/revoke", token, "Content-Type: application/logout+jwt")
}

// IdentityAnonymous is the anonymous start of v0.6 and authkit.
func (a Agent) IdentityAnonymous() Reply {
	return a.Post("/agent/identity", JSON{"type": "anonymous"})
}

// IdentityEmail is the service_auth start of v0.6 and authkit.
func (a Agent) IdentityEmail(email string) Reply {
	return a.Post("/agent/identity", JSON{"type": "service_auth", "login_hint": email})
}

// IdentityIDJAG trades an ID-JAG for an assertion in v0.6 and authkit.
func (a Agent) IdentityIDJAG(idjag string) Reply {
	return a.Post("/agent/identity", JSON{"type": "identity_assertion", "assertion_type": TypeIDJAG, "assertion": idjag})
}

// IdentityClaim starts a v0.6 attempt.
func (a Agent) IdentityClaim(claimToken, email string) Reply {
	return a.Post("/agent/identity/claim", JSON{"claim_token": claimToken, "email": email})
}

// AuthKitClaim starts an authkit attempt.
func (a Agent) AuthKitClaim(claimToken, email string) Reply {
	return a.Post("/agent/identity/claim", JSON{"type": "service_auth", "claim_token": claimToken, "login_hint": email})
}

// AuthKitComplete returns the code that the person read back.
func (a Agent) AuthKitComplete(claimToken, code string) Reply {
	return a.Post("/agent/identity/claim/complete", JSON{"claim_token": claimToken, "user_code": code})
}

// Refresh spends an authkit refresh token.
func (a Agent) Refresh(token string) Reply {
	return a.Post("/agent/identity", JSON{"type": "refresh", "refresh_token": token})
}

// Exchange sends the jwt-bearer grant, with further "name=value" fields.
func (a Agent) Exchange(assertion string, fields ...string) Reply {
	return a.PostForm("/oauth2/token", append([]string{"grant_type=" + GrantJWTBearer, "assertion=" + assertion}, fields...)...)
}

// Poll sends the claim grant.
func (a Agent) Poll(claimToken string) Reply {
	return a.PostForm("/oauth2/token", "grant_type="+GrantClaim, "claim_token="+claimToken)
}

// Revoke ends a token by RFC 7009.
func (a Agent) Revoke(token string) Reply { return a.PostForm("/oauth2/revoke", "token="+token) }

// Notify delivers a provider's Security Event Token.
func (a Agent) Notify(token string) Reply {
	return a.Send(http.MethodPost, "/agent/event/notify", token, "Content-Type: application/secevent+jwt")
}
