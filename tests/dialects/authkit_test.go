package dialects

import (
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestAuthKitAnonymousThenClaimed(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		registered := agent.IdentityAnonymous().OK()
		want.Equal(t, "type", registered.Type, "anonymous")
		want.Equal(t, "identity.assertion", registered.Identity.Assertion, registered.Assertion)
		want.Expiry(t, "identity.expires_at", registered.Identity.ExpiresAt, 24*time.Hour)
		want.Set(t, "scopes.pre_claim", registered.Scopes.PreClaim, harness.ReadOnly)
		want.NestedClaim(t, g, registered)
		early := agent.Token(registered.Identity.Assertion)
		want.Alive(t, agent, early)

		claimToken := registered.Claim.Token
		started := agent.AuthKitClaim(claimToken, email).OK()
		want.Equal(t, "id is set", started.ID != "", true)
		want.Expiry(t, "attempt.expires_at", started.Attempt.ExpiresAt, 10*time.Minute)
		agent.AuthKitComplete(claimToken, "123456").WantError(409, "claim_not_confirmed")

		code := g.Person(t, email).ReadBack(started.Attempt)
		want.ReadOnly(t, agent, early)
		completed := agent.AuthKitComplete(claimToken, code).OK()
		want.Equal(t, "id", completed.ID, registered.ID)
		want.Equal(t, "status", completed.State, "claimed")
		wantRefreshableIdentity(t, completed)
		want.ActsFor(t, agent, agent.Token(completed.Identity.Assertion), email)

		want.Dead(t, agent, early)
		agent.Exchange(registered.Identity.Assertion).WantError(400, "invalid_grant")
		agent.AuthKitComplete(claimToken, code).WantError(409, "already_claimed")
		agent.AuthKitClaim(claimToken, email).WantError(409, "already_claimed")
	})
}

func wantRefreshableIdentity(t *testing.T, reply harness.Reply) {
	t.Helper()
	want.Expiry(t, "identity.expires_at", reply.Identity.ExpiresAt, time.Hour)
	want.Prefix(t, "refresh_token.value", reply.Identity.RefreshToken.Value, "agr_")
	want.Expiry(t, "refresh_token.expires_at", reply.Identity.RefreshToken.ExpiresAt, month)
	want.NoStore(t, reply)
}

func TestAuthKitReadBackHasItsOwnSecret(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		registered := agent.IdentityEmail(email).OK()
		claim := registered.Claim
		want.Equal(t, "type", registered.Type, "service_auth")
		want.NestedClaim(t, g, registered)
		want.Equal(t, "the two URIs differ", claim.Attempt.VerificationURI != claim.VerificationURI, true)

		code := g.Person(t, email).ReadBack(claim.Attempt)
		agent.Poll(claim.Token).WantError(400, "authorization_pending")
		agent.AuthKitComplete(claim.Token, claim.UserCode).WantError(401, "invalid_user_code")
		want.Equal(t, "completions", harness.AtOnce(t, 6, func() harness.Reply { return agent.AuthKitComplete(claim.Token, code) })[200], 1)
	})
}

func TestFinishingOneCeremonyEndsTheOther(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, person := g.Agent(t), g.Person(t, harness.NewEmail())
		readBack := agent.IdentityEmail(person.Email).OK().Claim
		agent.AuthKitComplete(readBack.Token, person.ReadBack(readBack.Attempt)).OK()
		want.Equal(t, "buttons of the typed ceremony", len(person.Open(readBack.VerificationURI).Forms()), 0)
		agent.Poll(readBack.Token).WantError(400, "")

		typed := agent.IdentityEmail(person.Email).OK().Claim
		code := person.ReadBack(typed.Attempt)
		person.Approve(typed.Ceremony)
		agent.Poll(typed.Token).OK()
		agent.AuthKitComplete(typed.Token, code).WantError(409, "already_claimed")
	})
}

func TestAuthKitRefusal(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		claim := agent.IdentityEmail(email).OK().Claim
		g.Person(t, email).Refuse(claim.Attempt.VerificationURI)
		agent.AuthKitComplete(claim.Token, claim.UserCode).WantError(403, "claim_denied")
		agent.Poll(claim.Token).WantError(400, "access_denied")
	})
}

func TestAuthKitIDJAG(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	registered := g.Agent(t).IdentityIDJAG(g.IDJAG(harness.NewUser())).OK()
	want.Equal(t, "id", registered.ID, registered.RegistrationID)
	want.Equal(t, "type", registered.Type, "identity_assertion")
	want.Equal(t, "identity", registered.Identity, harness.Identity{Assertion: registered.Assertion, ExpiresAt: registered.AssertionExpires})
}
