package oauth

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/zitadel/oidc/v3/example/server/exampleop"
	"github.com/zitadel/oidc/v3/example/server/storage"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/browser"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

const (
	callbackPath = "/agent/sign-in/callback"
	password     = "correct horse"
	// The provider has an account for every address, and has verified all but these.
	unverifiedPrefix = "unverified-"
)

type accounts struct{}

func (accounts) GetUserByID(email string) *storage.User {
	return &storage.User{ID: email, Username: email, Password: password, Email: email, EmailVerified: !strings.HasPrefix(email, unverifiedPrefix)}
}

func (a accounts) GetUserByUsername(email string) *storage.User { return a.GetUserByID(email) }
func (accounts) ExampleClientID() string                        { return "unused" }

// oidcSite is two nodes with no mail server, and zitadel/oidc's provider on
// another site. That provider gives the address only at its userinfo endpoint.
type oidcSite struct {
	*harness.Gateway
	issuer string
}

func startOIDCSite(t *testing.T) oidcSite {
	server := httptest.NewUnstartedServer(nil)
	t.Cleanup(server.Close)
	issuer := onLocalhost("http://" + server.Listener.Addr().String())
	g := startFleet(t, 2, harness.Config{Store: harness.Postgres, Env: []string{"OIDC_SECRET=" + hostedSecret}, Directive: `
		authorization_code
		verified_email
		email_domains example.com
		rate_limit off
		sign_in oidc ` + issuer + ` {
			client_id notes
			client_secret {env.OIDC_SECRET}
		}`})
	clients := map[string]*storage.Client{"notes": storage.WebClient("notes", hostedSecret, g.URL+callbackPath)}
	server.Config.Handler = exampleop.SetupServer(issuer, storage.NewStorageWithClients(accounts{}, clients), slog.New(slog.DiscardHandler), false)
	server.Start()
	return oidcSite{g, issuer}
}

// signIn opens a page of the gateway, and logs in where that leads.
func (s oidcSite) signIn(t *testing.T, tab *browser.Tab, start, email string) {
	t.Helper()
	followLink(t, tab, start)
	want.Prefix(t, "the login page", browser.Evaluate[string](tab, "location.href"), s.issuer)
	tab.Do(chromedp.SendKeys(chromedp.CSS("#username"), email))
	tab.Submit("password", password)
}

// callback logs in with a simple browser, and returns the URL to which the
// provider sends it back, unvisited.
func (s oidcSite) callback(t *testing.T, person harness.Person, start string) string {
	t.Helper()
	client := *person.Client
	client.CheckRedirect = func(next *http.Request, _ []*http.Request) error {
		if next.URL.Path == callbackPath {
			return http.ErrUseLastResponse
		}
		return nil
	}
	person.Client = &client
	back := person.Open(start).OK().Press(0, "username="+person.Email, "password="+password).Header.Get("Location")
	want.Prefix(t, "the way back", back, s.URL+callbackPath)
	return back
}

// The provider keeps settings in globals, so all these tests share one.
func TestSignInByOpenIDConnect(t *testing.T) {
	t.Parallel()
	s := startOIDCSite(t)
	for name, test := range map[string]func(*testing.T){
		"the code flow, and connections": s.testCodeFlow,
		"the ceremonies":                 s.testCeremonies,
		"who is refused":                 s.testRefusals,
		"the state":                      s.testState,
	} {
		t.Run(name, test)
	}
}

func (s oidcSite) testCodeFlow(t *testing.T) {
	t.Parallel()
	agent, tab, email, callback := s.Agent(t), browser.NewTab(t), harness.NewEmail(), listen(t, "")
	client := agent.RegisterClient(harness.JSON{"redirect_uris": []string{callback.uri}})
	asked := client.Authorization("redirect_uri=" + callback.uri)
	s.signIn(t, tab, asked.URL, email)
	want.Text(t, "the page", tab.Text(), email, "Desk Assistant")
	tab.Press("Approve")
	asked.Code = callback.query(t).Get("code")
	token := client.Redeem(asked).Tokens().AccessToken
	want.ActsFor(t, agent, token, email)

	tab.ForgetCookies()
	s.signIn(t, tab, s.URL+"/agent/connections", email)
	tab.Press("Revoke")
	harness.Eventually(t, "the token to end", func() bool { return agent.API("GET", "/notes", token).Status == 401 })
	want.Equal(t, "blocked by the policy", strings.Join(tab.Violated(), "; "), "")
}

func (s oidcSite) testCeremonies(t *testing.T) {
	t.Parallel()
	agent, tab, email := s.Agent(t), browser.NewTab(t), harness.NewEmail()
	typed := agent.IdentityEmail(email).OK()
	s.signIn(t, tab, typed.Claim.VerificationURI, email)
	tab.Submit("user_code", typed.Claim.UserCode)
	want.ActsFor(t, agent, agent.Poll(typed.ClaimToken).OK().AccessToken, email)

	tab.ForgetCookies()
	read := agent.IdentityEmail(email).OK().Claim
	s.signIn(t, tab, read.Attempt.VerificationURI, email)
	tab.Press("Approve and show the code")
	completed := agent.AuthKitComplete(read.Token, browser.Evaluate[string](tab, `document.getElementById("code").innerText`)).OK()
	want.ActsFor(t, agent, agent.Token(completed.Identity.Assertion), email)
}

func (s oidcSite) testRefusals(t *testing.T) {
	t.Parallel()
	agent := s.Agent(t)
	asked := agent.RegisterClient(nil).Authorization()
	for email, start := range map[string]string{
		unverifiedPrefix + harness.NewEmail(): asked.URL,
		harness.NewEmail():                    agent.IdentityEmail(harness.NewEmail()).OK().Claim.VerificationURI,
	} {
		person := s.Person(t, email)
		page := person.Staying().Open(s.callback(t, person, start))
		want.Equal(t, email+": status", page.Status, 403)
		want.NoText(t, "the page", page.HTML, `value="approve"`)
	}
	outsider := s.Person(t, "ada@other.example")
	answer := outsider.Staying().Open(s.callback(t, outsider, asked.URL)).Press(0).Returned(asked)
	want.Equal(t, "the answer for another domain", answer.Get("error"), "access_denied")
}

func (s oidcSite) testState(t *testing.T) {
	t.Parallel()
	client, person := s.Agent(t).RegisterClient(nil), s.Person(t, harness.NewEmail())
	wantRefused := func(what string, by harness.Person, back string) {
		t.Helper()
		if page := by.Staying().Open(back); page.Status/100 != 4 || strings.Contains(page.HTML, `value="approve"`) {
			t.Errorf("%s: got %d: %s", what, page.Status, page.Text())
		}
	}
	back := s.callback(t, person, client.Authorization().URL)

	other := s.Person(t, harness.NewEmail())
	wantRefused("in a new browser", other, back)
	theirs := s.callback(t, other, client.Authorization().URL)
	wantRefused("in a browser with a sign-in of its own", other, back)
	wantRefused("with no state", person, withParameter(t, back, "state", ""))

	want.Text(t, "the page", person.Staying().Open(back).OK().Text(), person.Email)
	wantRefused("a second time", person, back)

	stolen, _ := url.Parse(s.callback(t, s.Person(t, harness.NewEmail()), client.Authorization().URL))
	wantRefused("with another browser's code", other, withParameter(t, theirs, "code", stolen.Query().Get("code")))
}

func withParameter(t *testing.T, link, name, value string) string {
	parsed, err := url.Parse(link)
	want.NoError(t, err)
	query := parsed.Query()
	query.Set(name, value)
	parsed.RawQuery = query.Encode()
	return parsed.String()
}

func TestOutageOfTheLoginIsAPageAndALogLine(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: "authorization_code\nsign_in oidc {$PROVIDER} {\nclient_id notes\n}"})
	g.Provider.SetFault(provider.Fault{Down: true})
	asked := g.Agent(t).RegisterClient(nil).Authorization()
	want.Equal(t, "status", g.Person(t, "").Staying().Open(asked.URL).Status, 503)
	harness.Eventually(t, "the cause to be logged", func() bool { return strings.Contains(g.Log(t), "openid-configuration") })

	g.Provider.SetFault(provider.Fault{})
	harness.Eventually(t, "the login to open", func() bool {
		return strings.HasPrefix(g.Person(t, "").Staying().Open(asked.URL).Header.Get("Location"), g.Provider.Issuer+"/authorize?")
	})
}
