package browser_test

import (
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/browser"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

const connectionsPath = "/agent/connections"

// signIn opens the list of a person's agents, and returns the link that did.
func signIn(b *tab, g *harness.Gateway, email string) (link string) {
	b.t.Helper()
	b.Open(g.URL + connectionsPath)
	b.wantPage("sign-in", 200, "Your email address")
	b.Submit("email", email)
	b.wantPage("check-mail", 200, email)
	link = g.Mail.Next(b.t, email).Link()
	b.Open(link)
	return link
}

func TestConnections(t *testing.T) {
	t.Parallel()
	withAndWithoutScript(t, func(t *testing.T, b *tab) {
		g := brandedSite.On(t, harness.Bolt)
		agent, user := g.Agent(t), harness.NewUser()
		delegated := agent.Verified(user, provider.Claim("agent_platform", "Research Assistant"))
		claimed := agent.ClaimedKey(user.Email)

		link := signIn(b, g, user.Email)
		b.wantPage("connections", 200, user.Email, "Research Assistant", "Example Agents", delegated.RegistrationID, claimed.RegistrationID)
		if address := browser.Evaluate[string](b.Tab, "location.href"); address != g.URL+connectionsPath {
			t.Errorf("want no token in the address bar, got %s", address)
		}

		b.Press("Revoke")
		b.wantPage("revoked", 200, "access has ended", claimed.RegistrationID)
		if strings.Contains(b.Text(), delegated.RegistrationID) {
			t.Error("the revoked agent is still listed")
		}
		agent.API("GET", "/notes", delegated.Credential).WantError(401, "")
		want.ActsFor(t, agent, claimed.Credential, user.Email)

		b.Press("Revoke")
		b.wantPage("no-connections", 200, "No agent can use")

		b.Press("Sign out")
		b.wantPage("signed-out", 200, "You are signed out")
		b.Open(g.URL + connectionsPath)
		b.wantPage("sign-in", 200, "Your email address")
		b.Open(link)
		b.wantPage("sign-in-expired", 403, "has expired")
	})
}
