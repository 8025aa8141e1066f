package browser_test

import (
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/browser"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// otherSite serves one page on another port, and returns its URL.
func otherSite(t *testing.T, page string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		fmt.Fprint(w, page)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

// copyOfForm returns a form that posts fields, written as "name=value".
func copyOfForm(action string, fields ...string) string {
	form := `<form method="post" action="` + action + `">`
	for _, field := range fields {
		name, value, _ := strings.Cut(field, "=")
		form += `<input type="hidden" name="` + name + `" value="` + html.EscapeString(value) + `">`
	}
	return form + "<button>Send</button></form>"
}

func TestPostsFromOtherOriginsAreRefused(t *testing.T) {
	t.Parallel()
	// To a browser another port is the same site, so it sends the login cookie along.
	for name, host := range map[string]string{"same site": "127.0.0.1", "cross site": "localhost"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b, g := newTab(t), brandedSite.On(t, harness.Bolt)
			agent, user := g.Agent(t), harness.NewUser()
			connected := agent.Verified(user)
			signIn(b, g, user.Email)
			claim := agent.IdentityEmail(user.Email).OK().Claim
			approval := g.Person(t, user.Email).Prove(claim.VerificationURI).Forms()[0]

			for _, form := range []string{
				copyOfForm(g.URL+connectionsPath, "action=revoke", "registration="+connected.RegistrationID),
				copyOfForm(approval.Action, "action=approve", "token="+approval.Values.Get("token"), "user_code="+claim.UserCode),
			} {
				b.Open(strings.Replace(otherSite(t, form), "127.0.0.1", host, 1))
				b.Press("Send")
				b.wantPage("cross-site", 403, "Another site sent this form")
			}
			want.ActsFor(t, agent, connected.Credential, user.Email)
			agent.Poll(claim.Token).WantError(400, "authorization_pending")
		})
	}
}

func TestPagesCannotBeFramed(t *testing.T) {
	t.Parallel()
	b, g := newTab(t), brandedSite.On(t, harness.Bolt)
	claim := g.Agent(t).IdentityEmail(harness.NewEmail()).OK().Claim
	for _, page := range []string{claim.VerificationURI, g.URL + connectionsPath} {
		earlier := len(b.Violated())
		b.Open(otherSite(t, `<iframe src="`+page+`"></iframe>`))
		harness.Eventually(t, "the browser to block the frame", func() bool {
			return slices.ContainsFunc(b.Violated()[earlier:], func(text string) bool { return strings.Contains(text, "frame-ancestors") })
		})
	}
}

func TestProviderTextStaysText(t *testing.T) {
	t.Parallel()
	b, g := newTab(t), brandedSite.On(t, harness.Bolt)
	platform := `"></bdi><img src=x id=planted><script id=planted>alert(1)</script>{{.}}` + strings.Repeat("W", 150)
	wantNothingPlanted := func() {
		t.Helper()
		if browser.Evaluate[bool](b.Tab, "document.getElementById('planted') != null") {
			t.Error("the provider's text became an element")
		}
	}
	agent, user := g.Agent(t), harness.NewUser()
	user.Email = strings.Repeat("w", 50) + user.Email
	agent.ClaimedKey(user.Email)
	claim := agent.IdentityIDJAG(g.IDJAG(user, provider.Claim("agent_platform", platform))).WantError(401, "interaction_required").Claim

	prove(b, g, claim.VerificationURI, user.Email)
	b.wantPage("decide-long-text", 200, platform)
	wantNothingPlanted()
	b.Submit("user_code", claim.UserCode)

	signIn(b, g, user.Email)
	b.wantPage("connections-long-text", 200, platform)
	wantNothingPlanted()
}
