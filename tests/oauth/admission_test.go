package oauth

import (
	"fmt"
	"net/http"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestApprovalIsForTheAccountThatThePageNamed(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: "authorization_code\nemail_domains example.com\n" + harness.AppLoginLines})
	var signedIn atomic.Value
	g.Upstream.Handle("/me", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, `{"email":%q}`, signedIn.Load()) })
	client, person := g.Agent(t).RegisterClient(nil), g.Person(t, "").Staying()
	session, err := url.Parse(g.URL)
	want.NoError(t, err)
	person.Client.Jar.SetCookies(session, []*http.Cookie{{Name: "session", Value: "any"}})
	asked := client.Authorization()

	signedIn.Store("ada@example.com")
	page := person.Open(asked.URL).OK()
	signedIn.Store("grace@example.com")
	page = page.Press(0).OK()
	want.Text(t, "the page after the login changed", page.Text(), "as grace@example.com")
	want.Equal(t, "a code", page.Press(0).Returned(asked).Has("code"), true)

	signedIn.Store("ada@other.example")
	page = person.Open(asked.URL)
	want.Text(t, "the page for another domain", page.Text(), "cannot use agents here")
	want.Equal(t, "the error", page.Press(0).Returned(asked).Get("error"), "access_denied")
}

func TestNarrowerRedirectHostsEndRefreshes(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.Mail + "authorization_code"})
	client, person := g.Agent(t).RegisterClient(nil), g.Person(t, harness.NewEmail())
	token := client.SignIn(person.Email).RefreshToken
	person.Open("/agent/connections").Press(0, "email="+person.Email).OK()
	want.Text(t, "the connections page", person.OpenMail().Text(), "Runs at 127.0.0.1")

	g.Reload(t, harness.Config{Directive: harness.Mail + "authorization_code {\n redirect_hosts assistant.example\n}"})
	client.Refresh(token).WantError(400, "invalid_grant")
	g.Reload(t, harness.Config{Directive: harness.Mail + "authorization_code {\n redirect_hosts localhost\n}"})
	client.Refresh(token).OK()
}

func TestAResourceNamedAtRedemptionBindsEveryRefresh(t *testing.T) {
	t.Parallel()
	g := site.On(t, harness.Bolt)
	agent := g.Agent(t)
	client := agent.RegisterClient(nil)
	tokens := client.Redeem(client.Approved(harness.NewEmail()), "resource="+g.URL+"/mcp").Tokens()
	for range 2 {
		tokens = client.Refresh(tokens.RefreshToken).Tokens()
	}
	agent.API("GET", "/mcp", tokens.AccessToken).Echo()
	agent.API("GET", "/notes", tokens.AccessToken).WantError(401, "invalid_token")
	client.Refresh(tokens.RefreshToken, "resource="+g.URL).WantError(400, "invalid_target")
}
