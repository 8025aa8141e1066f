package signin

import (
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

const publicURL = "https://api.example.com:8443"

var (
	byField  = config.SignIn{EmailField: "user.email"}
	byHeader = config.SignIn{EmailHeader: "X-Email"}
)

func startApp(t *testing.T, signIn config.SignIn, handler http.HandlerFunc) *App {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	signIn.URL = server.URL + "/me?key=url-secret"
	return New(&config.Config{PublicURL: publicURL, SignIn: &signIn})
}

func browser(header http.Header) *http.Request {
	r := httptest.NewRequest(http.MethodPost, "/agent/connections", nil)
	r.Header = header
	return r
}

func TestWhoReadsTheAnswer(t *testing.T) {
	const ada = `{"user": {"email": " Ada@Example.com"}}`
	for name, test := range map[string]struct {
		signIn  config.SignIn
		status  int
		headers []string
		body    string
		want    string
		fails   bool
	}{
		"field":            {signIn: byField, status: 200, body: ada, want: "Ada@Example.com"},
		"header":           {signIn: byHeader, status: 202, headers: []string{"Ada@example.com"}, want: "Ada@example.com"},
		"repeated header":  {signIn: byHeader, status: 200, headers: []string{"ada@example.com", "bob@example.com"}},
		"joined header":    {signIn: byHeader, status: 200, headers: []string{"ada@example.com, bob@example.com"}},
		"header of a 401":  {signIn: byHeader, status: 401, headers: []string{"ada@example.com"}},
		"body, not header": {signIn: byHeader, status: 200, body: ada},
		"header, not body": {signIn: byField, status: 200, headers: []string{"ada@example.com"}},
		"login page":       {signIn: byField, status: 200, body: "<html>"},
		"no user":          {signIn: byField, status: 200, body: `{"user": null}`},
		"not an address":   {signIn: byField, status: 200, body: `{"user": {"email": "ada"}}`},
		"redirect":         {signIn: byField, status: 302, body: ada},
		"forbidden":        {signIn: byField, status: 403, body: ada},
		"not found":        {signIn: byField, status: 404, body: ada},
		"throttled":        {signIn: byField, status: 429, body: ada, fails: true},
		"broken":           {signIn: byField, status: 500, body: ada, fails: true},
		"too large":        {signIn: byField, status: 200, body: ada + strings.Repeat(" ", maxAnswerBytes), fails: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			app := startApp(t, test.signIn, func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path != "/me" {
					t.Error("a redirect was followed")
				}
				w.Header()["X-Email"] = test.headers
				w.Header().Set("Location", "/login")
				w.WriteHeader(test.status)
				_, _ = io.WriteString(w, test.body)
			})
			got, err := app.Who(browser(http.Header{"Cookie": {"session=1"}}))
			if got != test.want || (err != nil) != test.fails {
				t.Errorf("Who = %q, %v; want %q, failing: %v", got, err, test.want, test.fails)
			}
		})
	}
}

func TestWhoSendsOnlyTheCookies(t *testing.T) {
	received := make(chan http.Header, 2)
	app := startApp(t, byField, func(_ http.ResponseWriter, r *http.Request) { received <- r.Header.Clone() })
	sent := http.Header{"Authorization": {"Bearer agk_1"}, "X-Email": {"bob@example.com"}, "X-Forwarded-Host": {"other.example"}}
	if email, err := app.Who(browser(sent)); email != "" || err != nil || len(received) > 0 {
		t.Fatalf("without cookies, Who = %q, %v after %d requests", email, err, len(received))
	}

	sent["Cookie"] = []string{"a=1; b=2", "c=3"}
	if _, err := app.Who(browser(sent)); err != nil {
		t.Fatal(err)
	}
	got := <-received
	for _, ofTransport := range []string{"User-Agent", "Accept-Encoding", "Connection"} {
		got.Del(ofTransport)
	}
	want := http.Header{
		"Accept": {"application/json"}, "Cookie": {"a=1; b=2; c=3"},
		"X-Forwarded-Host": {"api.example.com:8443"}, "X-Forwarded-Proto": {"https"},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("the application got %v, want %v", got, want)
	}
}

func TestWhoGivesUpOnAHungApplication(t *testing.T) {
	app := startApp(t, byField, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	app.client.Timeout = 20 * time.Millisecond
	_, err := app.Who(browser(http.Header{"Cookie": {"session=cookie-secret"}}))
	if err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("error = %v, want one without secrets", err)
	}
}

func TestLoginURL(t *testing.T) {
	const escaped = "https%3A%2F%2Fapi.example.com%3A8443%2Fview%3Ftoken%3Da%2Bb%26c"
	for login, want := range map[string]string{
		"/login?next={return_to}":                publicURL + "/login?next=" + escaped,
		"https://sso.example/?rd={return_to}&x=": "https://sso.example/?rd=" + escaped + "&x=",
	} {
		cfg := &config.Config{PublicURL: publicURL, SignIn: &config.SignIn{LoginURL: login}}
		cfg.SetDefaults()
		if got := New(cfg).LoginURL(publicURL + "/view?token=a+b&c"); got != want {
			t.Errorf("LoginURL = %q, want %q", got, want)
		}
	}
}
