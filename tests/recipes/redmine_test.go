package recipes

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

const redmineKey = "0123456789abcdef0123456789abcdef01234567"

func startRedmine(t *testing.T) (address string) {
	scripts, err := filepath.Abs("testdata/redmine")
	want.NoError(t, err)
	address, dir := freeAddress(t), t.TempDir()
	inRedmine := func(name string, args ...string) *exec.Cmd {
		command := program(t, name, args...)
		command.Dir = dir
		command.Env = append(command.Env, "RAILS_ENV=production", "SECRET_KEY_BASE="+strings.Repeat("5", 64), "ADMIN_KEY="+redmineKey)
		return command
	}
	succeeds(t, inRedmine("sh", filepath.Join(scripts, "prepare.sh")))
	harness.StartApplication(t, inRedmine("/usr/bin/ruby", "bin/rails", "runner", filepath.Join(scripts, "serve.rb"), address), address)
	return address
}

func TestRecipeForRedmine(t *testing.T) {
	heavy(t)
	g := startRecipe(t, "redmine.caddyfile", startRedmine(t), "REDMINE_KEY="+redmineKey)
	reader, writer := agentsOf(t, g, ada, "redmine.read") // an administrator's
	// client runs statements with python-redmine, logged in as r.
	client := func(t *testing.T, user, password, statements string) *exec.Cmd {
		const login = "import sys, redminelib; r = redminelib.Redmine(sys.argv[1], username=sys.argv[2], password=sys.argv[3]); "
		return program(t, python, "-c", login+statements, g.URL, user, password)
	}
	const create, issue = `print(r.issue.create(project_id="plans", subject="Paint").author)`, `{"issue":{"project_id":"plans","subject":"x"}}`

	t.Run(writerActsAsUser, func(t *testing.T) {
		want.Equal(t, "the author", succeeds(t, client(t, "agent", writer, create)), "ada Tester\n")
		_, other := agentsOf(t, g, grace, "redmine.read")
		created := g.Agent(t).Send("POST", "/issues.json", issue, "X-Redmine-API-Key: "+other, "X-Redmine-Switch-User: admin", "X_Redmine_Switch_User: admin", asJSON)
		want.Text(t, "the issue", created.WantStatus(201).Body, `"name":"grace Tester"`)
		g.Agent(t).Send("PUT", "/projects/plans/wiki/Start.json", `{"wiki_page":{"text":"x"}}`, bearer(other), asJSON).WantStatus(201)
	})

	t.Run(readerOnlyReads, func(t *testing.T) {
		const list = `print(r.project.get("plans"), r.issue.get(1).subject, len(r.issue.all()), r.wiki_page.get("Start", project_id="plans").text)`
		want.Equal(t, "what it reads", succeeds(t, client(t, "agent", reader, list)), "Plans Paint 2 x\n")
		fails(t, client(t, "agent", reader, create), "ForbiddenError")
		wantRefused(t, g, reader,
			attempt{"POST", "/projects/plans/issues.json", issue, asJSON},
			attempt{"GET", "/issues/1.json", "", "X-HTTP-Method-Override: DELETE"},
			attempt{"POST", "/issues/1.json", "_method=delete", asForm},
			attempt{"PUT", "/projects/plans/close.json", "", ""})
		wantRefused(t, g, reader, gets("/sys/fetch_changesets", "/projects/plans/repository.json", "/account/activate?token=x")...)
		want.Equal(t, "what it reads", succeeds(t, client(t, "agent", reader, list)), "Plans Paint 2 x\n")
	})

	t.Run(nothingOutlives, func(t *testing.T) {
		// These two do show a key to whoever gets through.
		want.Text(t, "the account", g.Agent(t).Get("/users/current.json", basic("ada:login-of-ada")).OK().Body, "api_key")
		want.Text(t, "the page", g.Agent(t).Get("/issues", basic("ada:login-of-ada")).OK().Body, ".atom?key=")
		wantRefused(t, g, writer, gets("/users/current.json", "/users/1.json", "/users/1.xml", "/my/account.json", "/my/api_key", "/issues", "/issues.atom", "/issues/1.json.atom")...)
		wantRefused(t, g, writer,
			attempt{"POST", "/users.json", `{"user":{"login":"x","password":"mine-mine"}}`, asJSON},
			attempt{"PUT", "/users/1.json", `{"user":{"password":"mine-mine"}}`, asJSON},
			attempt{"PUT", "/my/account.json", `{"user":{"mail":"x@example.com"}}`, asJSON},
			attempt{"POST", "/projects/plans/memberships.json", `{"membership":{"user_id":1,"role_ids":[3]}}`, asJSON})
		for _, target := range []string{"/issues.json?format=atom", "/issues.json?format=html", "/projects/plans.json?format=html", "/attachments/download/9/x.html"} {
			reply := g.Agent(t).API("GET", target, writer, "Accept: text/html")
			want.NoText(t, target, reply.Body, "?key=", ";key=", "api_key", redmineKey)
			want.Set(t, "cookies", reply.Header.Values("Set-Cookie"), nil)
		}
		g.Agent(t).Revoke(writer).OK()
		fails(t, client(t, "agent", writer, create), "AuthError")
	})

	t.Run("a locked user is unknown", func(t *testing.T) {
		const nada, id = "nada@example.com", "5"
		admin := g.Agent(t).With("X-Redmine-API-Key: "+redmineKey, asJSON)
		want.Text(t, "the user", admin.Get("/users/"+id+".json").OK().Body, nada)
		admin.Send("PUT", "/users/"+id+".json", `{"user":{"status":3}}`).WantStatus(204)
		ceremony := g.Agent(t).IdentityEmail(nada).OK().Claim
		page := g.Person(t, nada).Prove(ceremony.VerificationURI).Press(0, "user_code="+ceremony.UserCode)
		want.Equal(t, "the approval's status", page.Status, 403)
	})

	t.Run("a stranger is never the administrator", func(t *testing.T) {
		recipe := strings.Replace(recipeSites(t, "redmine.caddyfile"), "passthrough", "passthrough\nunknown_users create", 1)
		g.Reload(t, harness.Config{Sites: recipe})
		stranger, _ := agentsOf(t, g, "stranger@example.com", "redmine.read")
		wantRefused(t, g, stranger, gets("/issues.json")...)
	})

	t.Run(peopleGoOn, func(t *testing.T) {
		want.Equal(t, "the author", succeeds(t, client(t, "grace", "login-of-grace", create)), "grace Tester\n")
		switched := g.Agent(t).Get("/users/current.json", "X-Redmine-API-Key: "+redmineKey, "X-Redmine-Switch-User: grace")
		want.Text(t, "the user of an administrator's script", switched.OK().Body, `"login":"grace"`)
		page := g.Person(t, grace).Open("/my/page").OK().Press(0, "username=grace", "password=login-of-grace")
		want.Text(t, "the page", page.OK().Text(), "Logged in as grace")
	})
}
