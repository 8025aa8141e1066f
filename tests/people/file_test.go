package people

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
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// awaitUpstreamName calls the API until X-Name has a value. Every call must succeed.
func awaitUpstreamName(t *testing.T, agent harness.Agent, token, name string) {
	t.Helper()
	harness.Eventually(t, "the name "+name, func() bool { return want.Alive(t, agent, token).Get("X-Name") == name })
}

func TestUsersFileColumnsBecomeAttributes(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.WithUsersFile(
		"Email,ID,Name,Phone,Cost Center\n"+
			"ada@example.com,17,Ada,+15550100,R&D 7\n"+
			"grace@example.com,,\"{env.PORT}\r\nX-Injected: yes\",,\n",
		`header X-Account "{http.auth.user.id}|{http.auth.user.attr.id}|{http.auth.user.attr.phone}"`,
		"header X-Cost {http.auth.user.attr.cost_center}"))
	agent := g.Agent(t)
	for _, token := range []string{agent.Verified(harness.ListedAda).Credential, agent.ClaimedKey(harness.ListedAda.Email).Credential} {
		upstream := want.Alive(t, agent, token)
		want.Equal(t, "X-Agent-User-Id", upstream.Get("X-Agent-User-Id"), "17")
		want.Equal(t, "X-Account", upstream.Get("X-Account"), "17|17|+15550100")
		want.Equal(t, "X-Cost", upstream.Get("X-Cost"), "R&D 7")
	}

	upstream := agent.API("GET", "/things", agent.Verified(harness.ListedGrace).Credential, "X-Cost: from the client").Echo().Header
	want.Prefix(t, "the id of a row that has none", upstream.Get("X-Agent-User-Id"), "usr_")
	want.Equal(t, "a value stays one line of text", upstream.Get("X-Name"), "{env.PORT} X-Injected: yes")
	for _, name := range []string{"X-Account", "X-Cost", "X-Injected"} {
		want.Set(t, name, upstream.Values(name), nil)
	}
}

func TestUsersFileIsReadAsPeopleSaveIt(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.WithUsersFile("email,name\nada@example.com,Ada\n"))
	agent := g.Agent(t)
	token := agent.Verified(harness.ListedAda).Credential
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
		want.NoError(t, err)
		g.WriteFile(t, harness.UsersCSV, saved)
		awaitUpstreamName(t, agent, token, form.name)
	}
}

func TestUsersFileIsFollowedWhenReplaced(t *testing.T) {
	t.Parallel()
	config := harness.WithUsersFile("email,name\nada@example.com,Ada\n")
	g := harness.Start(t, config)
	agent := g.Agent(t)
	token := agent.Verified(harness.ListedAda).Credential
	g.Reload(t, config)

	var large strings.Builder
	large.WriteString("email,name\n")
	for i := range 100_000 {
		fmt.Fprintf(&large, "user%d@example.com,User %d\n", i, i)
	}
	large.WriteString("ada@example.com,Countess\ngrace@example.com,Grace\n")
	if err := os.Rename(g.WriteFile(t, "export.tmp", large.String()), filepath.Join(g.Dir, harness.UsersCSV)); err != nil {
		t.Fatal(err)
	}
	awaitUpstreamName(t, agent, token, "Countess")
	want.Equal(t, "the newcomer", want.Alive(t, agent, agent.Verified(harness.ListedGrace).Credential).Get("X-Name"), "Grace")
}

func TestUsersFileThatGoesBadLeavesTheLastGoodOne(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.WithUsersFile("email,name\nada@example.com,Ada\n"))
	agent, path := g.Agent(t), filepath.Join(g.Dir, harness.UsersCSV)
	token := agent.Verified(harness.ListedAda).Credential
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
		g.AwaitLog(t, damage.log)
		want.Equal(t, "the name after "+damage.log, want.Alive(t, agent, token).Get("X-Name"), "Ada")
		agent.AuthIDJAG(g.IDJAG(harness.ListedGrace)).WantError(403, "access_denied")
	}
	want.Text(t, "the log", g.Log(t), "last good version stays in force")
	want.NoText(t, "the log", g.Log(t), "secret-1", "secret-2")

	g.WriteFile(t, harness.UsersCSV, "email,name\nada@example.com,Mended\n")
	awaitUpstreamName(t, agent, token, "Mended")
}

func TestUsersFileThatIsAmbiguousFailsValidation(t *testing.T) {
	t.Parallel()
	config := harness.WithUsersFile("")
	g := harness.Prepare(t, config)
	for content, wanted := range map[string]string{
		"login,name\nada,Ada\n": "users.csv:1: there is no address column",
		"Staff\n\nemail,name\nada@example.com,Ada\n\nADA@example.com,Other\n": "users.csv:6: the address is also on line 4",
		"email,name\nada@example.com,Lovelace, Ada\n":                         "users.csv:2: the row has 3 values",
	} {
		g.WriteFile(t, harness.UsersCSV, content)
		result := g.Validate(t, config)
		want.Equal(t, "the exit code for "+wanted, result.ExitCode, 1)
		want.Text(t, "the error", result.Stderr, wanted)
	}

	g.WriteFile(t, harness.UsersCSV, "email,name\nada@example.com,Ada\nada@example.com,Ada\n")
	want.Equal(t, "the exit code for a row that is merely repeated", g.Validate(t, config).ExitCode, 0)
}
