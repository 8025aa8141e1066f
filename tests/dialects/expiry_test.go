package dialects

import (
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestUnclaimedRegistrationExpires(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.StartShortLived(t, store, "registration")
		agent, email := g.Agent(t), harness.NewEmail()
		claimed := agent.ClaimedKey(email)
		unused := agent.AuthAnonymous().OK()
		current := agent.IdentityAnonymous().OK()
		token := agent.Token(current.Assertion)
		launch := harness.StartMailedClaim(t, g)
		want.Alive(t, agent, launch.Credential)

		harness.SleepPast(launch.ClaimTokenExpires)
		want.Dead(t, agent, launch.Credential, token)
		agent.AuthComplete(launch.ClaimToken, launch.Mail.Code()).WantError(410, "claim_expired")
		agent.AuthClaim(launch.ClaimToken, email).WantError(410, "claim_expired")
		agent.Exchange(current.Assertion).WantError(400, "invalid_grant")
		agent.Poll(current.ClaimToken).WantError(400, "expired_token")

		g.AwaitEvent(t, unused.RegistrationID, "registration.expired")
		g.AwaitEvent(t, launch.RegistrationID, "registration.expired")
		want.Equal(t, "expiry events", harness.CountEvents(t, g, launch.RegistrationID, "registration.expired"), 1)
		want.Equal(t, "expiry events of a claimed agent", harness.CountEvents(t, g, claimed.RegistrationID, "registration.expired"), 0)
		want.ActsFor(t, agent, claimed.Credential, email)
	})
}

func TestCodesAndLinksExpire(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.StartShortLived(t, store, "code")
		agent, person := g.Agent(t), g.Person(t, harness.NewEmail())
		launch := harness.StartMailedClaim(t, g)
		typed := agent.IdentityEmail(person.Email).OK().Claim
		decision := person.Prove(typed.VerificationURI)
		readBack := agent.IdentityEmail(person.Email).OK().Claim
		shown := person.ReadBack(readBack.Attempt)

		harness.SleepPast(time.Now().Add(harness.ShortLife))
		agent.AuthComplete(launch.ClaimToken, launch.Mail.Code()).WantError(410, "otp_expired")
		agent.AuthChallenge(harness.LinkToken(launch.Mail.Link())).WantError(410, "claim_expired")
		want.Equal(t, "buttons behind an expired link", len(person.Open(launch.Mail.Link()).Forms()), 0)
		agent.AuthKitComplete(readBack.Token, shown).WantError(410, "user_code_expired")
		decision.Press(0, "user_code="+typed.UserCode)
		agent.Poll(typed.Token).WantError(400, "expired_token")

		// The registrations outlive their attempts.
		agent.AuthClaim(launch.ClaimToken, launch.Email).OK()
		agent.AuthComplete(launch.ClaimToken, g.Mail.Next(t, launch.Email).Code()).OK()
		person.Approve(agent.IdentityClaim(typed.Token, person.Email).OK().ClaimAttempt)
		agent.Poll(typed.Token).OK()
	})
}

func TestOnlyAFreshIDJAGExtendsAccess(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.StartShortLived(t, store, "access_token")
		agent, user, cautious := g.Agent(t), harness.NewUser(), harness.NewUser()
		stepUp := agent.IdentityIDJAG(g.IDJAG(cautious, harness.AsTenant(g, "all")...)).WantError(401, "interaction_required")
		g.Person(t, cautious.Email).Approve(stepUp.Claim.Ceremony)
		key := agent.Post("/agent/auth", harness.JSON{
			"type": "identity_assertion", "assertion_type": harness.TypeIDJAG, "assertion": g.IDJAG(user),
			"requested_credential_type": "api_key",
		}).OK().Credential
		want.Alive(t, agent, key)
		registered := agent.IdentityIDJAG(g.IDJAG(user)).OK()
		accepted := time.Now()

		// A token from halfway must not get a whole lifetime of its own.
		time.Sleep(harness.ShortLife / 3)
		token := agent.Token(registered.Assertion)
		want.Alive(t, agent, token)

		harness.SleepPast(accepted.Add(harness.ShortLife - time.Second))
		want.Dead(t, agent, key, token)
		agent.Exchange(registered.Assertion).WantError(400, "invalid_grant")
		agent.Poll(stepUp.ClaimToken).WantError(400, "expired_token")

		renewed := agent.Verified(user)
		want.Equal(t, "registration_id", renewed.RegistrationID, registered.RegistrationID)
		want.Alive(t, agent, renewed.Credential)
		want.Dead(t, agent, key, token)
	})
}

func TestClaimedAssertionsAndRefreshTokensExpire(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.StartShortLived(t, store, "claimed_assertion", "refresh_token")
		agent := g.Agent(t)
		typed := agent.ClaimedByTyping(harness.NewEmail())
		refreshToken := agent.ClaimedByReadBack(harness.NewEmail()).Identity.RefreshToken

		harness.SleepPast(refreshToken.ExpiresAt)
		agent.Exchange(typed.Assertion).WantError(400, "invalid_grant")
		agent.Refresh(refreshToken.Value).WantError(400, "invalid_refresh_token")
	})
}
