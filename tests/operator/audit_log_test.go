package operator

import (
	"regexp"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func wantEvents(t *testing.T, g *harness.Gateway, registrationID string, names ...string) {
	t.Helper()
	for _, name := range names {
		event := g.AwaitEvent(t, registrationID, name)
		want.Equal(t, name+" has a registration_type", event.RegistrationType != "", true)
		want.Text(t, name+"'s client IP", event.Line, `"127.0.0.1"`)
	}
}

func TestClaimsAreAudited(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		launch := agent.ClaimedKey(email)
		userID := want.Alive(t, agent, launch.Credential).Get("X-Agent-User-Id")
		agent.Revoke(launch.Credential).OK()
		wantEvents(t, g, launch.RegistrationID,
			"registration.created", "token.issued", "claim.requested", "otp.generated", "claim.confirmed", "token.revoked")
		confirmed := g.AwaitEvent(t, launch.RegistrationID, "claim.confirmed")
		want.Equal(t, "email", confirmed.Email, email)
		want.Equal(t, "user_id", confirmed.UserID, userID)

		typed := want.Alive(t, agent, agent.ClaimedByTyping(email).AccessToken).Get("X-Agent-Registration")
		wantEvents(t, g, typed,
			"registration.created", "claim.requested", "user_code.minted", "claim.confirmed", "assertion.issued", "token.issued")

		refused := agent.IdentityEmail(email).OK()
		g.Person(t, email).Refuse(refused.Claim.VerificationURI)
		wantEvents(t, g, refused.RegistrationID, "claim.denied")
	})
}

func TestDelegationsAreAudited(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		id := agent.Verified(user, provider.Claim("agent_context_id", "task-7")).RegistrationID
		agent.Verified(user)
		agent.Logout(g.Provider.Logout(g.URL, user)).OK()
		wantEvents(t, g, id, "registration.created", "token.issued", "registration.revoked")
		want.Equal(t, "registrations", harness.CountEvents(t, g, id, "registration.created"), 1)
		want.Equal(t, "tokens", harness.CountEvents(t, g, id, "token.issued"), 2)

		issued := g.AwaitEvent(t, id, "token.issued")
		want.Set(t, "the delegation's facts",
			[]string{issued.Issuer, issued.Subject, issued.Email, issued.Platform, issued.ContextID},
			[]string{g.Provider.Issuer, user.Subject, user.Email, provider.Platform, "task-7"})
		want.Text(t, "who revoked", g.AwaitEvent(t, id, "registration.revoked").Line, `"by":"provider"`)
	})
}

func TestNoSecretIsLoggedStoredOrMeasured(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + harness.ClientLine})
	agent, user := g.Agent(t), harness.NewUser()
	launch, idjag := harness.StartMailedClaim(t, g), g.IDJAG(user, harness.ForClient)
	want.Alive(t, agent, launch.Credential)
	claim := agent.IdentityEmail(user.Email).OK().Claim
	decision := g.Person(t, user.Email).Prove(claim.Attempt.VerificationURI)
	shown := decision.Press(0).OK().WantCode()
	identity := agent.AuthKitComplete(claim.Token, shown).OK().Identity
	secrets := []string{
		launch.Credential, launch.ClaimToken, harness.LinkToken(launch.Mail.Link()),
		claim.Token, harness.LinkToken(claim.VerificationURI), harness.LinkToken(decision.URL.String()),
		identity.Assertion, identity.RefreshToken.Value, agent.Token(identity.Assertion),
		idjag, harness.ExchangeAsClient(agent, idjag).OK().AccessToken, harness.ClientSecret,
	}
	for _, secret := range secrets {
		agent.AuthIDJAG(secret).WantError(400, "")
	}
	codes := regexp.MustCompile(`[^\w.](` + launch.Mail.Code() + "|" + claim.UserCode + "|" + shown + `)[^\w.]`)
	metrics := g.Metrics(t)
	want.Text(t, "the metrics", metrics, "caddy_agent_auth_")
	want.NoText(t, "the metrics", metrics, secrets...)

	g.Stop(t)
	for place, content := range map[string]string{"the log": g.Log(t), "the store": harness.ReadText(t, g.Store)} {
		want.Text(t, place, content, user.Email)
		want.NoText(t, place, content, secrets...)
		want.Equal(t, "a code in "+place, codes.FindString(content), "")
	}
	want.PrivateFile(t, g.Store)
}
