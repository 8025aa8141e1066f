package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const usersCSV = "users.csv"

var (
	listedAda   = provider.User{Subject: "ada", Email: "ada@example.com"}
	listedGrace = provider.User{Subject: "grace", Email: "grace@example.com"}
)

// withUsersFile describes a site that sends the name column upstream as X-Name.
func withUsersFile(content string, lines ...string) harness.Config {
	return harness.Config{
		Directive: harness.AllFlows + "users file users.csv\nheader X-Name {http.auth.user.attr.name}\n" + strings.Join(lines, "\n"),
		Files:     map[string]string{usersCSV: content},
	}
}

// awaitUpstreamName calls the API until X-Name has a value. Every call must succeed.
func awaitUpstreamName(t *testing.T, agent harness.Agent, token, name string) {
	t.Helper()
	harness.Eventually(t, "the name "+name, func() bool { return wantAlive(t, agent, token).Get("X-Name") == name })
}

func awaitUsersLog(t *testing.T, g *harness.Gateway, text string) {
	t.Helper()
	harness.Eventually(t, "the log to say "+text, func() bool { return strings.Contains(g.Log(t), text) })
}

func TestUsersFileColumnsBecomeAttributes(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, withUsersFile(
		"Email,ID,Name,Phone,Cost Center\n"+
			"ada@example.com,17,Ada,+15550100,R&D 7\n"+
			"grace@example.com,,\"{env.PORT}\r\nX-Injected: yes\",,\n",
		`header X-Account "{http.auth.user.id}|{http.auth.user.attr.id}|{http.auth.user.attr.phone}"`,
		"header X-Cost {http.auth.user.attr.cost_center}"))
	agent := g.Agent(t)
	for _, token := range []string{agent.Verified(listedAda).Credential, agent.ClaimedKey(listedAda.Email).Credential} {
		upstream := wantAlive(t, agent, token)
		wantEqual(t, "X-Agent-User-Id", upstream.Get("X-Agent-User-Id"), "17")
		wantEqual(t, "X-Account", upstream.Get("X-Account"), "17|17|+15550100")
		wantEqual(t, "X-Cost", upstream.Get("X-Cost"), "R&D 7")
	}

	upstream := agent.API("GET", "/things", agent.Verified(listedGrace).Credential, "X-Cost: from the client").Echo().Header
	wantPrefix(t, "the id of a row that has none", upstream.Get("X-Agent-User-Id"), "usr_")
	wantEqual(t, "a value stays one line of text", upstream.Get("X-Name"), "{env.PORT} X-Injected: yes")
	for _, name := range []string{"X-Account", "X-Cost", "X-Injected"} {
		wantSet(t, name, upstream.Values(name), nil)
	}
}

func TestUsersFileIsReadAsPeopleSaveIt(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, withUsersFile("email,name\nada@example.com,Ada\n"))
	agent := g.Agent(t)
	token := agent.Verified(listedAda).Credential
	for _, form := range []struct {
		name     string
		encoding encoding.Encoding
		text     string
	}{
		{"Zoë in UTF-8", unicode.UTF8BOM, "E-Mail,Name\r\nada@example.com,%s\r\n"},
		{"Zoë in UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "Name\tEmail Address\r\n%s\tada@example.com\r\n"},
		{"Zoë, with €", charmap.Windows1252, "Name;EMAIL\r\n%s;ada@example.com\r\n"},
		{"Zoë under a title", unicode.UTF8, "Staff list, spring\n\n Email , Name \n\n,\n  Ada@Example.COM , %s \n\n"},
	} {
		saved, err := form.encoding.NewEncoder().String(fmt.Sprintf(form.text, form.name))
		if err != nil {
			t.Fatal(err)
		}
		g.WriteFile(t, usersCSV, saved)
		awaitUpstreamName(t, agent, token, form.name)
	}
}

func TestUsersFileIsFollowedWhenReplaced(t *testing.T) {
	t.Parallel()
	config := withUsersFile("email,name\nada@example.com,Ada\n")
	g := harness.Start(t, config)
	agent := g.Agent(t)
	token := agent.Verified(listedAda).Credential
	g.Reload(t, config)

	var large strings.Builder
	large.WriteString("email,name\n")
	for i := range 100_000 {
		fmt.Fprintf(&large, "user%d@example.com,User %d\n", i, i)
	}
	large.WriteString("ada@example.com,Countess\ngrace@example.com,Grace\n")
	if err := os.Rename(g.WriteFile(t, "export.tmp", large.String()), filepath.Join(g.Dir, usersCSV)); err != nil {
		t.Fatal(err)
	}
	awaitUpstreamName(t, agent, token, "Countess")
	wantEqual(t, "the newcomer", wantAlive(t, agent, agent.Verified(listedGrace).Credential).Get("X-Name"), "Grace")
}

func TestUsersFileThatGoesBadLeavesTheLastGoodOne(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, withUsersFile("email,name\nada@example.com,Ada\n"))
	agent, path := g.Agent(t), filepath.Join(g.Dir, usersCSV)
	token := agent.Verified(listedAda).Credential
	write := func(content string) func() error {
		return func() error { return os.WriteFile(path, []byte(content), 0o600) }
	}
	for _, damage := range []struct {
		do  func() error
		log string
	}{
		{write("email,name\ngrace@example.com,Grace\nada@example.com,secret-1\nada@example.com,secret-2\n"), "users.csv:4: the address is also on line 3"},
		{write(""), "users.csv:1: there is no address column"},
		{func() error { return os.Truncate(path, 64<<20+1) }, "larger than 64 MiB"},
		{func() error { return os.Remove(path) }, "no such file"},
	} {
		if err := damage.do(); err != nil {
			t.Fatal(err)
		}
		awaitUsersLog(t, g, damage.log)
		wantEqual(t, "the name after "+damage.log, wantAlive(t, agent, token).Get("X-Name"), "Ada")
		agent.AuthIDJAG(g.IDJAG(listedGrace)).WantError(403, "access_denied")
	}
	wantText(t, "the log", g.Log(t), "last good version stays in force")
	wantNoText(t, "the log", g.Log(t), "secret-1", "secret-2")

	g.WriteFile(t, usersCSV, "email,name\nada@example.com,Mended\n")
	awaitUpstreamName(t, agent, token, "Mended")
}

func TestUsersFileThatIsAmbiguousFailsValidation(t *testing.T) {
	t.Parallel()
	config := withUsersFile("")
	g := harness.Prepare(t, config)
	for content, want := range map[string]string{
		"login,name\nada,Ada\n": "users.csv:1: there is no address column",
		"Staff\n\nemail,name\nada@example.com,Ada\n\nADA@example.com,Other\n": "users.csv:6: the address is also on line 4",
		"email,name\nada@example.com,Lovelace, Ada\n":                         "users.csv:2: the row has 3 values",
	} {
		g.WriteFile(t, usersCSV, content)
		result := g.Validate(t, config)
		wantEqual(t, "the exit code for "+want, result.ExitCode, 1)
		wantText(t, "the error", result.Stderr, want)
	}

	g.WriteFile(t, usersCSV, "email,name\nada@example.com,Ada\nada@example.com,Ada\n")
	wantEqual(t, "the exit code for a row that is merely repeated", g.Validate(t, config).ExitCode, 0)
}
