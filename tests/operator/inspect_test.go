package operator

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestOperatorListsAndShows(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "")
		want.Equal(t, "an empty table", cli.Run("list"), "No registrations.\n")
		want.Equal(t, "an empty list", cli.Run("list", "--json"), "")

		user := harness.NewUser()
		anonymous := agent.AuthAnonymous().OK().RegistrationID
		claimed := agent.ClaimedKey(user.Email).RegistrationID
		verified := agent.Verified(user).RegistrationID
		other := agent.Verified(harness.NewUser()).RegistrationID

		shown := cli.Object("show", verified)
		want.Equal(t, "the facts", [4]string{shown.Status, shown.Email, shown.Provider, shown.Platform},
			[4]string{"verified", user.Email, g.Provider.Issuer, provider.Platform})
		want.Set(t, "scopes", shown.Scopes, harness.ReadWrite)
		want.Equal(t, "credentials", len(shown.Credentials), 1)
		want.Text(t, "show", cli.Run("show", verified), verified, user.Email, user.Subject, "access_token", "never")

		all := cli.Listed()
		want.Set(t, "all", all, []string{anonymous, claimed, verified, other})
		want.Set(t, "by address", cli.Listed("--user", strings.ToUpper(user.Email)), []string{claimed, verified})
		want.Set(t, "by user id", cli.Listed("--user", shown.UserID), []string{claimed, verified})
		want.Set(t, "by provider", cli.Listed("--provider", g.Provider.Issuer), []string{verified, other})
		want.Set(t, "by status", cli.Listed("--status", "anonymous"), []string{anonymous})
		want.Set(t, "by two filters", cli.Listed("--user", user.Email, "--status", "claimed"), []string{claimed})
		want.Set(t, "a page", cli.Listed("--after", all[0], "--limit", "2"), all[1:3])
		want.Prefix(t, "a line", cli.Run("list", "--json"), `{"registration_id":"reg_`)
		wantAlignedTable(t, cli.Run("list"), 5)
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
	want.Equal(t, "lines", len(rows), lines)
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
		lastUse := func() time.Time { return cli.Object("show", registered.RegistrationID).LastUsedAt }
		want.Equal(t, "unused", lastUse().IsZero(), true)

		const writes = `store_duration_seconds_count{operation="write"}`
		before, began := scrapeMetrics(t, g)[writes], time.Now()
		for range 100 {
			want.Alive(t, agent, registered.Credential)
		}
		harness.Eventually(t, "the last use", func() bool { return lastUse().After(began.Add(-time.Second)) })
		if made := scrapeMetrics(t, g)[writes] - before; made > 10 {
			t.Errorf("100 requests made %v writes", made)
		}
	})
}

func TestOperatorSeesNoSecretAndNoEscapeSequence(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Env: []string{"TENANT_KEY=tenant-secret"}, Directive: harness.AllFlows + harness.ClientLine + `
		credential X-Api-Key upstream-secret
		header X-Tenant {env.TENANT_KEY}
		basic_auth {http.auth.user.email} basic-secret
		sign_identity
	`})
	agent, cli, user := g.Agent(t), g.Operator(t), harness.NewUser()
	for _, steering := range []string{"\x1b[2J", "\u009b2J", "a\rb", "a\nb"} {
		agent.AuthIDJAG(g.IDJAG(user, provider.Claim("agent_platform", steering))).WantError(400, "invalid_request")
	}
	const reversing = "safe\u202e\u2028txt"
	verified := agent.Verified(user, provider.Claim("agent_platform", reversing), provider.Claim("agent_context_id", reversing))
	id, identity := verified.RegistrationID, agent.ClaimedByReadBack(user.Email).Identity
	upstream := want.Alive(t, agent, verified.Credential)
	want.Equal(t, "the platform in JSON", cli.Object("show", id).Platform, reversing)

	var printed string
	for _, args := range [][]string{
		{"list"}, {"show", id}, {"show", cli.Object("list", "--status", "claimed").RegistrationID}, {"audit"},
		{"explain", "GET", "/things", "--registration", id}, {"rotate-keys"}, {"backup", "site.backup"},
	} {
		printed += cli.Run(args...) + cli.Run(append(args, "--json")...)
	}
	for _, args := range [][]string{{"show", "\x1b[2J"}, {"list", "--status", "\x1b[2J"}, {"restore", "\x1b[2J"}, {"--\x1b[2J"}} {
		printed += cli.Try(args...).Stderr
	}
	want.Text(t, "the output", printed, `safe\u202e`, "X-Api-Key: ********")
	want.NoText(t, "the output", printed, verified.Credential, identity.Assertion, identity.RefreshToken.Value, harness.ClientSecret,
		"upstream-secret", "tenant-secret", "basic-secret", upstream.Get("Authorization"), "eyJ")
	if at := strings.IndexFunc(printed, func(c rune) bool { return c != '\n' && !unicode.IsGraphic(c) }); at >= 0 {
		t.Errorf("want only printable characters, got %.40q", printed[at:])
	}
	want.NoText(t, "the log", g.Log(t), "\x1b", "\u009b")
}
