package tests

import (
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

func countEvents(t *testing.T, g *harness.Gateway, registrationID, name string) int {
	t.Helper()
	events := g.Audit(t, registrationID)
	return len(slices.DeleteFunc(events, func(event harness.Event) bool { return event.Event != name }))
}

// settledEvents counts a site's events once all so far are in the log. To know
// when that is, it causes one more and waits for it.
func settledEvents(t *testing.T, g *harness.Gateway) int {
	t.Helper()
	g.AwaitEvent(t, g.Agent(t).IdentityEmail(harness.NewEmail()).OK().RegistrationID, "user_code.minted")
	return len(g.Audit(t, ""))
}

// wantNoNewEvents checks that nothing has happened since there were before events.
func wantNoNewEvents(t *testing.T, g *harness.Gateway, before int) {
	t.Helper()
	marker := g.Agent(t).IdentityEmail(harness.NewEmail()).OK().RegistrationID
	g.AwaitEvent(t, marker, "user_code.minted")
	for _, event := range g.Audit(t, "")[before:] {
		if event.RegistrationID != marker {
			t.Errorf("want no event, got %s", event.Line)
		}
	}
}

func wantEvents(t *testing.T, g *harness.Gateway, registrationID string, names ...string) {
	t.Helper()
	for _, name := range names {
		event := g.AwaitEvent(t, registrationID, name)
		wantEqual(t, name+" has a registration_type", event.RegistrationType != "", true)
		wantText(t, name+"'s client IP", event.Line, `"127.0.0.1"`)
	}
}

func TestClaimsAreAudited(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		launch := agent.ClaimedKey(email)
		userID := wantAlive(t, agent, launch.Credential).Get("X-Agent-User-Id")
		agent.Revoke(launch.Credential).OK()
		wantEvents(t, g, launch.RegistrationID,
			"registration.created", "token.issued", "claim.requested", "otp.generated", "claim.confirmed", "token.revoked")
		confirmed := g.AwaitEvent(t, launch.RegistrationID, "claim.confirmed")
		wantEqual(t, "email", confirmed.Email, email)
		wantEqual(t, "user_id", confirmed.UserID, userID)

		typed := wantAlive(t, agent, agent.ClaimedByTyping(email).AccessToken).Get("X-Agent-Registration")
		wantEvents(t, g, typed,
			"registration.created", "claim.requested", "user_code.minted", "claim.confirmed", "assertion.issued", "token.issued")

		refused := agent.IdentityEmail(email).OK()
		g.Person(t, email).Refuse(refused.Claim.VerificationURI)
		wantEvents(t, g, refused.RegistrationID, "claim.denied")
	})
}

func TestDelegationsAreAudited(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		id := agent.Verified(user, provider.Claim("agent_context_id", "task-7")).RegistrationID
		agent.Verified(user)
		agent.Logout(g.Provider.Logout(g.URL, user)).OK()
		wantEvents(t, g, id, "registration.created", "token.issued", "registration.revoked")
		wantEqual(t, "registrations", countEvents(t, g, id, "registration.created"), 1)
		wantEqual(t, "tokens", countEvents(t, g, id, "token.issued"), 2)

		issued := g.AwaitEvent(t, id, "token.issued")
		wantSet(t, "the delegation's facts",
			[]string{issued.Issuer, issued.Subject, issued.Email, issued.Platform, issued.ContextID},
			[]string{g.Provider.Issuer, user.Subject, user.Email, provider.Platform, "task-7"})
		wantText(t, "who revoked", g.AwaitEvent(t, id, "registration.revoked").Line, "provider")
	})
}

func TestNoSecretIsLoggedStoredOrMeasured(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + clientLine})
	agent, user := g.Agent(t), harness.NewUser()
	launch, idjag := startMailedClaim(t, g), g.IDJAG(user, forClient)
	wantAlive(t, agent, launch.Credential)
	claim := agent.IdentityEmail(user.Email).OK().Claim
	decision := g.Person(t, user.Email).Prove(claim.Attempt.VerificationURI)
	shown := decision.Press(0).OK().WantCode()
	identity := agent.AuthKitComplete(claim.Token, shown).OK().Identity
	secrets := []string{
		launch.Credential, launch.ClaimToken, harness.LinkToken(launch.mail.Link()),
		claim.Token, harness.LinkToken(claim.VerificationURI), harness.LinkToken(decision.URL.String()),
		identity.Assertion, identity.RefreshToken.Value, agent.Token(identity.Assertion),
		idjag, exchangeAsClient(agent, idjag).OK().AccessToken, clientSecret,
	}
	for _, secret := range secrets {
		agent.AuthIDJAG(secret).WantError(400, "")
	}
	codes := regexp.MustCompile(`[^\w.](` + launch.mail.Code() + "|" + claim.UserCode + "|" + shown + `)[^\w.]`)
	metrics := agent.Get("http://" + g.Admin + "/metrics").OK().Body
	wantText(t, "the metrics", metrics, "caddy_agent_auth_")
	wantNoText(t, "the metrics", metrics, secrets...)

	g.Stop(t)
	for place, content := range map[string]string{"the log": g.Log(t), "the store": readText(t, g.Store)} {
		wantText(t, place, content, user.Email)
		wantNoText(t, place, content, secrets...)
		wantEqual(t, "a code in "+place, codes.FindString(content), "")
	}
	wantPrivateFile(t, g.Store)
}

func wantPrivateFile(t *testing.T, path string) {
	t.Helper()
	info, err := os.Stat(path)
	if err != nil {
		t.Fatal(err)
	}
	wantEqual(t, "the mode of "+path, info.Mode().Perm(), 0o600)
}
