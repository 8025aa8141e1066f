package tests

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

func TestOperatorListsAndShows(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "")
		wantEqual(t, "an empty table", cli.run("list"), "No registrations.\n")
		wantEqual(t, "an empty list", cli.run("list", "--json"), "")

		user := harness.NewUser()
		anonymous := agent.AuthAnonymous().OK().RegistrationID
		claimed := agent.ClaimedKey(user.Email).RegistrationID
		verified := agent.Verified(user).RegistrationID
		other := agent.Verified(harness.NewUser()).RegistrationID

		shown := cli.object("show", verified)
		wantEqual(t, "the facts", [4]string{shown.Status, shown.Email, shown.Provider, shown.Platform},
			[4]string{"verified", user.Email, g.Provider.Issuer, provider.Platform})
		wantSet(t, "scopes", shown.Scopes, readWrite)
		wantEqual(t, "credentials", len(shown.Credentials), 1)
		wantText(t, "show", cli.run("show", verified), verified, user.Email, user.Subject, "access_token", "never")

		all := cli.listed()
		wantSet(t, "all", all, []string{anonymous, claimed, verified, other})
		wantSet(t, "by address", cli.listed("--user", strings.ToUpper(user.Email)), []string{claimed, verified})
		wantSet(t, "by user id", cli.listed("--user", shown.UserID), []string{claimed, verified})
		wantSet(t, "by provider", cli.listed("--provider", g.Provider.Issuer), []string{verified, other})
		wantSet(t, "by status", cli.listed("--status", "anonymous"), []string{anonymous})
		wantSet(t, "by two filters", cli.listed("--user", user.Email, "--status", "claimed"), []string{claimed})
		wantSet(t, "a page", cli.listed("--after", all[0], "--limit", "2"), all[1:3])
		wantPrefix(t, "a line", cli.run("list", "--json"), `{"registration_id":"reg_`)
		wantAlignedTable(t, cli.run("list"), 5)
	})
}

func wantAlignedTable(t *testing.T, table string, lines int) {
	t.Helper()
	columns := func(line string) (starts []int) {
		for _, gap := range regexp.MustCompile(`  +`).FindAllStringIndex(line, -1) {
			starts = append(starts, gap[1])
		}
		return starts
	}
	rows := slices.Collect(strings.Lines(table))
	wantEqual(t, "lines", len(rows), lines)
	for _, row := range rows {
		if len(columns(row)) == 0 || !slices.Equal(columns(row), columns(rows[0])) {
			t.Fatalf("the columns are not aligned:\n%s", table)
		}
	}
}

func TestOperatorSeesLastUseWithoutAWritePerRequest(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "")
		registered := agent.AuthAnonymous().OK()
		lastUse := func() time.Time { return cli.object("show", registered.RegistrationID).LastUsedAt }
		wantEqual(t, "unused", lastUse().IsZero(), true)

		const writes = `store_duration_seconds_count{operation="write"}`
		before, began := scrapeMetrics(t, g)[writes], time.Now()
		for range 100 {
			wantAlive(t, agent, registered.Credential)
		}
		harness.Eventually(t, "the last use", func() bool { return lastUse().After(began.Add(-time.Second)) })
		if made := scrapeMetrics(t, g)[writes] - before; made > 10 {
			t.Errorf("100 requests made %v writes", made)
		}
	})
}

func TestOperatorExplainsWhatTheEdgeDoes(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Site: "@reads method GET", Directive: harness.AllFlows + `
		public /health
		deny /admin*
		require @reads api.read
		require /notes* api.write
		header X-Remote-User {http.auth.user.email}
	`})
	agent, cli, user := g.Agent(t), operatorShell{t, g}, harness.NewUser()
	writer, reader, revoked := agent.Verified(user), agent.AuthAnonymous().OK(), agent.AuthAnonymous().OK()
	cli.run("revoke", revoked.RegistrationID)
	wantText(t, "explain", cli.run("explain", "delete", "/notes/7", "--registration", writer.RegistrationID),
		"rule 4: require api.write", "allowed", "X-Remote-User: "+user.Email)
	wantEqual(t, "requests upstream", len(g.Upstream.Received()), 0)

	for _, c := range []struct {
		method, path  string
		as            harness.Reply
		verdict, rule string
	}{
		{"GET", "/health", harness.Reply{}, "public", "rule 1"},
		{"GET", "/admin/users", writer, "denied", "rule 2"},
		{"GET", "/notes?page=2", reader, "allowed", "rule 3"},
		{"GET", "/notes", harness.Reply{}, "no_token", "rule 3"},
		{"GET", "/notes", revoked, "invalid_token", "rule 3"},
		{"PUT", "/notes/7", writer, "allowed", "rule 4"},
		{"PUT", "/notes/7", reader, "insufficient_scope", "rule 4"},
		{"PUT", "/other", writer, "denied", "none matches"},
		{"GET", "/notes/a%2Fb", writer, "bad_request", "before the rules"},
	} {
		explained := struct {
			Rule, Verdict string
			Status        int
			Headers       map[string]string
		}{Status: 200}
		printed := cli.run("explain", c.method, c.path, "--registration", c.as.RegistrationID, "--json")
		wantEqual(t, "decoding "+printed, json.Unmarshal([]byte(printed), &explained), nil)
		wantEqual(t, c.method+" "+c.path, explained.Verdict, c.verdict)
		wantText(t, c.method+" "+c.path, explained.Rule, c.rule)

		reply := agent.API(c.method, c.path, c.as.Credential).WantStatus(explained.Status)
		for name, value := range explained.Headers {
			wantEqual(t, name+" upstream", reply.Echo().Header.Get(name), value)
		}
	}
}

func TestOperatorSeesNoSecretAndNoEscapeSequence(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Env: []string{"TENANT_KEY=tenant-secret"}, Directive: harness.AllFlows + clientLine + `
		credential X-Api-Key upstream-secret
		header X-Tenant {env.TENANT_KEY}
		basic_auth {http.auth.user.email} basic-secret
		sign_identity
	`})
	agent, cli, user := g.Agent(t), operatorShell{t, g}, harness.NewUser()
	for _, steering := range []string{"\x1b[2J", "\u009b2J", "a\rb", "a\nb"} {
		agent.AuthIDJAG(g.IDJAG(user, provider.Claim("agent_platform", steering))).WantError(400, "invalid_request")
	}
	const reversing = "safe\u202e\u2028txt"
	verified := agent.Verified(user, provider.Claim("agent_platform", reversing), provider.Claim("agent_context_id", reversing))
	id, identity := verified.RegistrationID, agent.ClaimedByReadBack(user.Email).Identity
	upstream := wantAlive(t, agent, verified.Credential)
	wantEqual(t, "the platform in JSON", cli.object("show", id).Platform, reversing)

	var printed string
	for _, args := range [][]string{
		{"list"}, {"show", id}, {"show", cli.object("list", "--status", "claimed").RegistrationID}, {"audit"},
		{"explain", "GET", "/things", "--registration", id}, {"rotate-keys"}, {"backup", "site.backup"},
	} {
		printed += cli.run(args...) + cli.run(append(args, "--json")...)
	}
	for _, args := range [][]string{{"show", "\x1b[2J"}, {"list", "--status", "\x1b[2J"}, {"restore", "\x1b[2J"}, {"--\x1b[2J"}} {
		printed += cli.try(args...).Stderr
	}
	wantText(t, "the output", printed, `safe\u202e`, "X-Api-Key: ********")
	wantNoText(t, "the output", printed, verified.Credential, identity.Assertion, identity.RefreshToken.Value, clientSecret,
		"upstream-secret", "tenant-secret", "basic-secret", upstream.Get("Authorization"), "eyJ")
	if at := strings.IndexFunc(printed, func(c rune) bool { return c != '\n' && !unicode.IsGraphic(c) }); at >= 0 {
		t.Errorf("want only printable characters, got %.40q", printed[at:])
	}
	wantNoText(t, "the log", g.Log(t), "\x1b", "\u009b")
}
