package recipes

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// Debian's own, which sees Debian's packages.
const python = "/usr/bin/python3"

func startDjango(t *testing.T) (address string) {
	harness.NeedApplication(t, python, "-c", "import django")
	address = freeAddress(t)
	command := exec.Command(python, "-B", "testdata/django/serve.py", address)
	command.Env = append(os.Environ(),
		"DJANGO_SETTINGS_MODULE=settings", "PYTHONPATH="+recipePath(t, ""), "DATABASE="+filepath.Join(t.TempDir(), "db.sqlite3"))
	harness.StartApplication(t, command, address)
	return address
}

// logIn opens a page in a new browser, and fills in Django's own form on the way.
func logIn(t *testing.T, g *harness.Gateway, target, name, password string) (harness.Person, harness.Page) {
	t.Helper()
	person := g.Person(t, name+"@example.com")
	form := person.Open(target).OK()
	wantHolds(t, form.Text(), "Django administration", true)
	return person, form.Press(0, "username="+name, "password="+password)
}

// cookieKeeper is an agent that keeps every cookie it is offered, as a browser would.
type cookieKeeper struct {
	http.RoundTripper
	token   string
	offered map[string]bool
}

func (k cookieKeeper) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.Header.Set("Authorization", "Bearer "+k.token)
	response, err := k.RoundTripper.RoundTrip(request)
	if err == nil {
		for _, cookie := range response.Cookies() {
			k.offered[cookie.Name] = true
		}
	}
	return response, err
}

func TestDjango(t *testing.T) {
	t.Parallel()
	address := startDjango(t)
	g := startRecipe(t, "django.caddyfile", address)
	client := g.Agent(t)

	// Only Ada, with her password, can approve her agent.
	started := client.IdentityEmail(ada).OK()
	_, page := logIn(t, g, started.Claim.VerificationURI, "ada", "mistyped")
	wantHolds(t, page.Text(), "Please enter the correct username and password", true)
	graceBrowser, page := logIn(t, g, started.Claim.VerificationURI, "grace", "login-of-grace")
	wantHolds(t, page.Text(), "This request is for another account", true)
	client.Poll(started.ClaimToken).WantError(400, "authorization_pending")
	adaBrowser, page := logIn(t, g, started.Claim.VerificationURI, "ada", "login-of-ada")
	page.OK().Press(0, "user_code="+started.Claim.UserCode).OK()
	token := client.Poll(started.ClaimToken).OK().AccessToken

	// The agent fills in a form of the admin, and Django credits Ada with it.
	agent := g.Person(t, ada)
	plain := agent.Client.Transport
	keeper := cookieKeeper{plain, token, map[string]bool{}}
	agent.Client.Transport = keeper
	form := agent.Open("/admin/sites/site/add/").OK()
	form.Press(buttonNamed(t, form, "_save"), "domain=added.example", "name=Added").OK()
	wantHolds(t, adaBrowser.Open("/admin/").OK().Text(), "added.example", true)
	wantHolds(t, graceBrowser.Open("/admin/").OK().Text(), "added.example", false)
	for _, path := range []string{"/admin/auth/user/1/password/", "/admin/auth/user/add/", "/admin/password_change/"} {
		client.API("GET", path, token).WantError(403, "")
		adaBrowser.Open(path).OK()
	}

	// Django offers a login cookie with each answer, and the agent gets none.
	direct := client.Get("http://"+address+"/whoami", "X-Remote-User: ada").OK()
	wantHolds(t, strings.Join(direct.Header.Values("Set-Cookie"), "\n"), "sessionid=", true)
	if len(keeper.offered) != 1 || !keeper.offered["csrftoken"] {
		t.Errorf("want csrftoken as the agent's only cookie, got %v", keeper.offered)
	}
	client.Get("/whoami", "X-Remote-User: ada", "X_Remote_User: ada").WantStatus(401)

	adaBrowser.Open("/agent/connections").OK().Press(0).OK()
	client.API("GET", "/admin/", token).WantError(401, "")
	agent.Client.Transport = plain
	wantHolds(t, agent.Open("/admin/").URL.Path, "/admin/login/", true)
}

func buttonNamed(t *testing.T, page harness.Page, name string) int {
	t.Helper()
	index := slices.IndexFunc(page.Forms(), func(form harness.Form) bool { return form.Values.Has(name) })
	if index < 0 {
		t.Fatalf("no button is named %s in: %s", name, page.Text())
	}
	return index
}
