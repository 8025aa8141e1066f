package tests

import (
	"fmt"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// shortLife is long enough for a step to succeed on a loaded machine.
const shortLife = 5 * time.Second

func startShortLived(t *testing.T, store harness.Store, what ...string) *harness.Gateway {
	t.Helper()
	directive := harness.AllFlows + tenant("all", "first_link confirm_all")
	for _, name := range what {
		directive += fmt.Sprintf("ttl %s %v\n", name, shortLife)
	}
	return harness.Start(t, harness.Config{Store: store, Directive: directive})
}

func TestUnclaimedRegistrationExpires(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := startShortLived(t, store, "registration")
		agent, email := g.Agent(t), harness.NewEmail()
		claimed := agent.ClaimedKey(email)
		unused := agent.AuthAnonymous().OK()
		current := agent.IdentityAnonymous().OK()
		token := agent.Token(current.Assertion)
		launch := startMailedClaim(t, g)
		wantAlive(t, agent, launch.Credential)

		sleepPast(launch.ClaimTokenExpires)
		wantDead(t, agent, launch.Credential, token)
		agent.AuthComplete(launch.ClaimToken, launch.mail.Code()).WantError(410, "claim_expired")
		agent.AuthClaim(launch.ClaimToken, email).WantError(410, "claim_expired")
		agent.Exchange(current.Assertion).WantError(400, "invalid_grant")
		agent.Poll(current.ClaimToken).WantError(400, "expired_token")

		g.AwaitEvent(t, unused.RegistrationID, "registration.expired")
		g.AwaitEvent(t, launch.RegistrationID, "registration.expired")
		wantEqual(t, "expiry events", countEvents(t, g, launch.RegistrationID, "registration.expired"), 1)
		wantEqual(t, "expiry events of a claimed agent", countEvents(t, g, claimed.RegistrationID, "registration.expired"), 0)
		wantActsFor(t, agent, claimed.Credential, email)
	})
}

func TestCodesAndLinksExpire(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := startShortLived(t, store, "code")
		agent, person := g.Agent(t), g.Person(t, harness.NewEmail())
		launch := startMailedClaim(t, g)
		typed := agent.IdentityEmail(person.Email).OK().Claim
		decision := person.Prove(typed.VerificationURI)
		readBack := agent.IdentityEmail(person.Email).OK().Claim
		shown := person.ReadBack(readBack.Attempt)

		sleepPast(time.Now().Add(shortLife))
		agent.AuthComplete(launch.ClaimToken, launch.mail.Code()).WantError(410, "otp_expired")
		agent.AuthChallenge(harness.LinkToken(launch.mail.Link())).WantError(410, "claim_expired")
		wantEqual(t, "buttons behind an expired link", len(person.Open(launch.mail.Link()).Forms()), 0)
		agent.AuthKitComplete(readBack.Token, shown).WantError(410, "user_code_expired")
		decision.Press(0, "user_code="+typed.UserCode)
		agent.Poll(typed.Token).WantError(400, "expired_token")

		// The registrations outlive their attempts.
		agent.AuthClaim(launch.ClaimToken, launch.email).OK()
		agent.AuthComplete(launch.ClaimToken, g.Mail.Next(t, launch.email).Code()).OK()
		person.Approve(agent.IdentityClaim(typed.Token, person.Email).OK().ClaimAttempt)
		agent.Poll(typed.Token).OK()
	})
}

func TestOnlyAFreshIDJAGExtendsAccess(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := startShortLived(t, store, "access_token")
		agent, user, cautious := g.Agent(t), harness.NewUser(), harness.NewUser()
		stepUp := agent.IdentityIDJAG(g.IDJAG(cautious, asTenant(g, "all")...)).WantError(401, "interaction_required")
		g.Person(t, cautious.Email).Approve(stepUp.Claim.Ceremony)
		key := agent.Post("/agent/auth", harness.JSON{
			"type": "identity_assertion", "assertion_type": harness.TypeIDJAG, "assertion": g.IDJAG(user),
			"requested_credential_type": "api_key",
		}).OK().Credential
		wantAlive(t, agent, key)
		registered := agent.IdentityIDJAG(g.IDJAG(user)).OK()
		accepted := time.Now()

		// A token from halfway must not get a whole lifetime of its own.
		time.Sleep(shortLife / 3)
		token := agent.Token(registered.Assertion)
		wantAlive(t, agent, token)

		sleepPast(accepted.Add(shortLife - time.Second))
		wantDead(t, agent, key, token)
		agent.Exchange(registered.Assertion).WantError(400, "invalid_grant")
		agent.Poll(stepUp.ClaimToken).WantError(400, "expired_token")

		renewed := agent.Verified(user)
		wantEqual(t, "registration_id", renewed.RegistrationID, registered.RegistrationID)
		wantAlive(t, agent, renewed.Credential)
		wantDead(t, agent, key, token)
	})
}

func TestClaimedAssertionsAndRefreshTokensExpire(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := startShortLived(t, store, "claimed_assertion", "refresh_token")
		agent := g.Agent(t)
		typed := agent.ClaimedByTyping(harness.NewEmail())
		refreshToken := agent.ClaimedByReadBack(harness.NewEmail()).Identity.RefreshToken

		sleepPast(refreshToken.ExpiresAt)
		agent.Exchange(typed.Assertion).WantError(400, "invalid_grant")
		agent.Refresh(refreshToken.Value).WantError(400, "invalid_refresh_token")
	})
}
