package operator

import (
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestOperatorHelp(t *testing.T) {
	t.Parallel()
	cli := harness.Prepare(t, harness.Config{}).Operator(t)
	overview, manual := cli.Run("--help"), operationsManual(t)
	want.Text(t, "the overview", overview, "Exit codes")
	for command, flags := range map[string][]string{
		"list": {"--user", "--provider", "--status", "--limit", "--after"}, "show": nil,
		"revoke": {"--user", "--provider", "--all", "--yes"}, "unblock": nil,
		"audit": {"--since", "--registration", "--user", "--follow"}, "explain": {"--registration"},
		"rotate-keys": {"--drop-old"}, "backup": nil, "restore": nil,
	} {
		flags = append(flags, "--address", "--config", "--site", "--json")
		want.Text(t, "the overview", overview, "\n  "+command+" ")
		want.Text(t, command+" --help", cli.Run(command, "--help"), append(flags, "agent-auth "+command)...)
		want.Text(t, "the manual", manual, append(flags, "`"+command+" ")...)
	}
}

func TestOperatorMistakesChangeNothing(t *testing.T) {
	t.Parallel()
	g, agent, cli := startOperated(t, harness.Bolt, "")
	user := harness.NewUser()
	id := agent.Verified(user).RegistrationID
	before := cli.State()
	for _, c := range []struct {
		command string
		code    int
		cause   string
	}{
		{"show reg_unknown", cliNotFound, "reg_unknown"},
		{"show ../backup", cliNotFound, "../backup"},
		{"revoke reg_unknown", cliNotFound, "reg_unknown"},
		{"unblock reg_unknown", cliNotFound, "reg_unknown"},
		{"explain GET / --registration reg_unknown", cliNotFound, "reg_unknown"},
		{"audit --registration reg_unknown", cliNotFound, "reg_unknown"},
		{"revoke --user nobody@example.com", cliNotFound, "nobody@example.com"},
		{"revoke --user usr_unknown", cliNotFound, "usr_unknown"},
		{"revoke --provider " + g.Provider.Issuer + "/", cliNotFound, "exactly as configured"},
		{"revoke --all --yes --site other.example.com", cliNotFound, "not running"},
		{"unblock " + id, cliRefused, "not blocked"},
		{"list --status alive", cliRefused, "anonymous"},
		{"list --limit 0", cliRefused, "limit"},
		{"explain GET notes", cliRefused, "slash"},
		{"revoke", cliUsage, "exactly one"},
		{"revoke --user=", cliUsage, "exactly one"},
		{"revoke --all", cliUsage, "--yes"},
		{"revoke --all --yes --user " + user.Email, cliUsage, "exactly one"},
		{"revoke " + id + " " + id, cliUsage, "arguments"},
		{"show", cliUsage, "arguments"},
		{"list --usr ada", cliUsage, "--usr"},
		{"audit --since yesterday", cliUsage, "yesterday"},
		{"remove", cliUsage, "remove"},
	} {
		cli.WantFailure(c.code, c.cause, strings.Fields(c.command)...)
	}

	admin := "http://" + g.Admin + "/agent-auth/"
	for _, body := range []string{"", "{}", `{"all":"yes"}`, `{"all":true,"usr":"ada"}`, `{"all":true,"user":"ada@example.com"}`} {
		agent.Send("POST", admin+"revoke", body).WantStatus(400)
	}
	agent.Get(admin + "rotate-keys").WantStatus(405)
	agent.Send("POST", admin+"revoke", `{"all":true}`, "Origin: https://other.example").WantStatus(403)
	want.Equal(t, "the site", cli.State(), before)

	// Taking this for "false" would leave a leaked key published.
	agent.Send("POST", admin+"rotate-keys?drop_old=yes", "").WantStatus(400)
}

func TestOperatorFindsCaddyAndTheSite(t *testing.T) {
	t.Parallel()
	site := func(host string) string {
		return "http://" + host + ":{$PORT} {\n agent_auth {\n public_url https://" + host + "\n store {$STORE}\n" + harness.AllFlows + "}\n}\n"
	}
	g := harness.Start(t, harness.Config{Sites: site("a.example.com") + site("b.example.com")})
	cli := g.Operator(t)
	id := g.Agent(t).With("Host: a.example.com").AuthAnonymous().OK().RegistrationID

	want.Set(t, "by host", cli.Listed("--site", "a.example.com"), []string{id})
	want.Set(t, "by public_url", cli.Listed("--site", "https://a.example.com/"), []string{id})
	want.Set(t, "the other site", cli.Listed("--site", "b.example.com"), nil)
	cli.WantFailure(cliNotFound, id, "revoke", id, "--site", "b.example.com")
	// A script must not take a forgotten --site for "there is no such registration".
	cli.WantFailure(cliRefused, "--site", "revoke", id)

	// This node's environment names an admin API too, but one that is not running.
	elsewhere := harness.Prepare(t, harness.Config{})
	file := elsewhere.WriteFile(t, "Caddyfile", "{\n\tadmin "+g.Admin+"\n}\n")
	want.Text(t, "by --config", elsewhere.CLI(t, "agent-auth", "list", "--config", file, "--site", "a.example.com").Stdout, id)

	g.Reload(t, harness.Config{Sites: "http://:{$PORT} {\n respond ok\n}\n"})
	cli.WantFailure(cliNotFound, "no site", "list")
	g.Stop(t)
	cli.WantFailure(cliUnavailable, g.Admin, "list")
}

func TestOperatorAPIIsNotOnThePublicListener(t *testing.T) {
	t.Parallel()
	_, agent, cli := startOperated(t, harness.Bolt, "")
	key := agent.Verified(harness.NewUser()).Credential
	for _, route := range []string{"GET registrations", "GET audit", "GET backup", "POST revoke", "POST rotate-keys"} {
		method, name, _ := strings.Cut(route, " ")
		agent.Send(method, "/agent-auth/"+name, `{"all":true}`).WantError(401, "")
		agent.Send(method, "/agent-auth/"+name, `{"all":true}`, "Authorization: Bearer "+key).Echo()
	}
	want.Set(t, "events", cli.Trail(), []string{"registration.created", "token.issued"})
}
