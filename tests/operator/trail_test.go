package operator

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestOperatorReadsTheTrail(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "")
		user, start := harness.NewUser(), []string{"registration.created", "token.issued"}
		anonymous, verified := agent.AuthAnonymous().OK().RegistrationID, agent.Verified(user).RegistrationID
		cli.Run("revoke", verified)
		g.Restart(t)

		events := cli.Objects("audit")
		want.Equal(t, "events", len(events), 5)
		want.Equal(t, "oldest first", slices.IsSortedFunc(events, func(a, b harness.Printed) int { return a.Time.Compare(b.Time) }), true)
		want.Set(t, "a registration's", cli.Trail("--registration", anonymous), start)
		want.Set(t, "a user's", cli.Trail("--user", user.Email), append(start, "registration.revoked"))
		want.Equal(t, "since a duration", len(cli.Trail("--since", "7d")), 5)
		want.Equal(t, "since a date", len(cli.Trail("--since", "2200-01-01")), 0)

		since := events[len(events)-1].Time.Format(time.RFC3339Nano)
		want.Equal(t, "since a time", cli.Object("audit", "--since", since).By, "operator")
		want.Text(t, "a line", cli.Run("audit", "--since", since), "registration.revoked", verified, "email="+user.Email, "by=operator")
	})
}

func TestOperatorFollowsTheTrail(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, _ := startOperated(t, store, "")
		output, err := os.Create(filepath.Join(g.Dir, "followed"))
		want.NoError(t, err)
		defer output.Close()
		follow := g.Command(t.Context(), t, "agent-auth", "audit", "--follow", "--address", g.Admin)
		follow.Stdout, follow.Stderr = output, output
		if err := follow.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = follow.Wait() }) // the test's context has ended it

		seeNewAgent := func() {
			t.Helper()
			id := agent.AuthAnonymous().OK().RegistrationID
			harness.Eventually(t, "its events", func() bool {
				printed := harness.ReadText(t, output.Name())
				return strings.Count(printed, id) >= 2 || strings.Contains(printed, "Error")
			})
		}
		seeNewAgent()
		seeNewAgent()
		g.Reload(t, harness.Config{Directive: harness.AllFlows + "name Renamed"})
		seeNewAgent()
		want.NoText(t, "the output", harness.ReadText(t, output.Name()), "Error")
		want.Equal(t, "events, each once", strings.Count(harness.ReadText(t, output.Name()), "\n"), 6)

		g.Stop(t)
		harness.Eventually(t, "word that Caddy is gone", func() bool { return strings.Contains(harness.ReadText(t, output.Name()), "Error") })
		_ = follow.Wait()
		want.Equal(t, "the exit code", follow.ProcessState.ExitCode(), cliUnavailable)
	})
}

func TestOperatorTrailEndsAfterItsTTL(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "")
		user := harness.NewUser()
		key := agent.Verified(user).Credential
		want.Equal(t, "events", len(cli.Trail("--user", user.Email)), 2)

		g.Reload(t, harness.Config{Directive: harness.AllFlows + "ttl audit 1s"})
		harness.Eventually(t, "the sweep", func() bool { return len(cli.Trail()) == 0 })
		want.Equal(t, "the user's events", len(cli.Trail("--user", user.Email)), 0)
		want.Alive(t, agent, key)
	})
}

func TestOperatorEventsAreCaddyEvents(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows, Global: "log events {\n level debug\n include events\n}"})
	agent, cli, email := g.Agent(t), g.Operator(t), harness.NewEmail()
	agent.Revoke(agent.ClaimedKey(email).Credential).OK()
	agent.ClaimedByTyping(email)
	cli.Run("revoke", "--all", "--yes")
	cli.Run("rotate-keys")

	events, manual := cli.Objects("audit"), operationsManual(t)
	want.Equal(t, "there are events", len(events) > 10, true)
	for _, event := range events {
		g.AwaitLog(t, `"logger":"events"`, `"name":"`+event.Event.Event+`"`, `"site":"`+g.URL+`"`, event.RegistrationID, event.Email)
		want.Text(t, "the manual", manual, "`"+event.Event.Event+"`")
	}
}

func TestOperatorKeepsTheTrailInAFile(t *testing.T) {
	t.Parallel()
	option := strings.Replace(operationsExample(t, "log audit"), "/var/log/caddy", "{$DIR}", 1)
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows, Global: option})
	id := g.Agent(t).AuthAnonymous().OK().RegistrationID
	g.Stop(t)
	want.Text(t, "the file", harness.ReadText(t, filepath.Join(g.Dir, "audit.log")), "registration.created", id)
}

func TestOperatorAccessLogNamesTheAgent(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + "deny /admin", Site: "log"})
	agent, user := g.Agent(t), harness.NewUser()
	verified, anonymous := agent.Verified(user), agent.AuthAnonymous().OK()
	userID := agent.API("GET", "/allowed", verified.Credential).Echo().Header.Get("X-Agent-User-Id")
	agent.API("POST", "/unscoped", anonymous.Credential).WantStatus(403)
	agent.API("GET", "/admin", verified.Credential).WantStatus(403)
	agent.Get("/stranger", "X-Agent-Registration: reg_forged").WantStatus(401)

	line := func(path string) string { return g.AwaitLog(t, "http.log.access", `"uri":"`+path+`"`) }
	named := func(r harness.Reply) string { return `"registration_id":"` + r.RegistrationID + `"` }
	want.Text(t, "an allowed request", line("/allowed"), named(verified), `"user_id":"`+userID+`"`, `"user_email":"`+user.Email+`"`)
	want.Text(t, "a request with too few scopes", line("/unscoped"), named(anonymous), `"user_id":""`)
	want.Text(t, "a denied request", line("/admin"), named(verified))
	want.NoText(t, "a stranger's request", line("/stranger"), "registration_id")
	want.NoText(t, "the log", g.Log(t), verified.Credential, anonymous.Credential)
}

func TestOperatorLogFilterRemovesLinkTokens(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		log   string
		leaks bool
	}{"plain": {"log", true}, "filtered": {operationsExample(t, "format filter"), false}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := harness.Start(t, harness.Config{Site: c.log, Directive: harness.AllFlows + harness.AppLoginLines})
			agent, email := g.Agent(t), harness.NewEmail()
			agent.AuthEmail(email).OK()
			link := g.Mail.Next(t, email).Link()
			login := agent.Get(link).WantStatus(http.StatusSeeOther).Header.Get("Location")
			agent.Get(login, "Referer: "+link).OK()
			g.AwaitLog(t, `"uri":"/agent/auth/claim/view?token=`)
			g.AwaitLog(t, `"uri":"/login?next=`)

			// It is in two URIs, the Location and the Referer.
			wanted := map[bool]int{true: 4, false: 0}[c.leaks]
			want.Equal(t, "tokens in the log", strings.Count(g.Log(t), harness.LinkToken(link)), wanted)
		})
	}
}
