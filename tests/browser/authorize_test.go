package browser_test

import (
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// What the flow does is tested in tests/oauth. This is how its pages look.
func TestTheCodeFlowsPagesAreSound(t *testing.T) {
	t.Parallel()
	b, g, email := newTab(t), brandedSite.On(t, harness.Bolt), harness.NewEmail()
	var client struct {
		ID string `json:"client_id"`
	}
	g.Agent(t).Post("/oauth2/register", harness.JSON{
		"client_name": "Desk Assistant", "redirect_uris": []string{"https://assistant.example/callback"},
	}).WantStatus(201).Decode(&client)
	request := g.URL + "/oauth2/authorize?response_type=code&client_id=" + client.ID

	b.Open(request + "x")
	b.wantPage("authorize-unknown", 400, "cannot be connected")
	b.Open(request)
	b.wantPage("authorize-flaw", 400, "PKCE", "Go back to assistant.example")
	b.Open(request + "&code_challenge_method=S256&code_challenge=" + strings.Repeat("a", 43))
	b.wantPage("authorize-email", 200, "Desk Assistant unverified", "assistant.example")
	b.Submit("email", email)
	b.Submit("code", "ABCD-EFGH")
	b.wantPage("authorize-code", 400, "That code is wrong", email)
	b.Open(g.Mail.Next(t, email).Link())
	b.wantPage("authorize", 200, "Desk Assistant unverified", "assistant.example", email, "Read your notes")
}
