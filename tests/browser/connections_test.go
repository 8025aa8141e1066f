package browser

import (
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const connectionsPath = "/agent/connections"

// signIn opens the list of a person's agents, and returns the link that did.
func signIn(b *tab, g *harness.Gateway, email string) (link string) {
	b.t.Helper()
	b.open(g.URL + connectionsPath)
	b.wantPage("sign-in", 200, "Your email address")
	b.submit("email", email)
	b.wantPage("check-mail", 200, email)
	link = g.Mail.Next(b.t, email).Link()
	b.open(link)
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
		if address := evaluate[string](b, "location.href"); address != g.URL+connectionsPath {
			t.Errorf("want no token in the address bar, got %s", address)
		}

		b.press("Revoke")
		b.wantPage("revoked", 200, "access has ended", claimed.RegistrationID)
		if strings.Contains(b.text(), delegated.RegistrationID) {
			t.Error("the revoked agent is still listed")
		}
		agent.API("GET", "/notes", delegated.Credential).WantError(401, "")
		wantActsFor(t, agent, claimed.Credential, user.Email)

		b.press("Revoke")
		b.wantPage("no-connections", 200, "No agent can use")

		b.press("Sign out")
		b.wantPage("signed-out", 200, "You are signed out")
		b.open(g.URL + connectionsPath)
		b.wantPage("sign-in", 200, "Your email address")
		b.open(link)
		b.wantPage("sign-in-expired", 403, "has expired")
	})
}
