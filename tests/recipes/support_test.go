package recipes

import (
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

const (
	asJSON = "Content-Type: application/json"
	asForm = "Content-Type: application/x-www-form-urlencoded"
)

// The four things that a recipe must show, as the names of subtests.
const (
	writerActsAsUser = "a claimed agent writes"
	readerOnlyReads  = "a read-only agent reads and cannot write"
	nothingOutlives  = "no agent gets what outlives its revocation"
	peopleGoOn       = "people go on as before"
)

// heavy begins a test whose name starts with TestRecipeFor.
func heavy(t *testing.T) {
	t.Helper()
	if os.Getenv("AGENT_AUTH_TEST_RECIPES") != "1" {
		t.Skip("tests/recipes/run.sh runs this test")
	}
	t.Parallel()
}

// agentsOf returns two tokens for one person: with one scope, and with all.
func agentsOf(t *testing.T, g *harness.Gateway, email, readingScope string) (reader, writer string) {
	claim := g.Agent(t).ClaimedByTyping(email)
	return g.Agent(t).Token(claim.Assertion, "scope="+readingScope), claim.AccessToken
}

// attempt is a request that must not reach the application. Its header is optional.
type attempt struct{ method, target, body, header string }

// wantRefused wants the gateway's own 400 or 403 for each attempt.
func wantRefused(t *testing.T, g *harness.Gateway, token string, attempts ...attempt) {
	t.Helper()
	for _, a := range attempts {
		headers := []string{bearer(token)}
		if a.header != "" {
			headers = append(headers, a.header)
		}
		reply := g.Agent(t).Send(a.method, a.target, a.body, headers...)
		if reply.Status != 400 && reply.Status != 403 || reply.Error == "" || reply.Header.Get("Via") != "" {
			t.Errorf("%+v: want the gateway's refusal, got %d %.300s", a, reply.Status, reply.Body)
		}
	}
}

func gets(targets ...string) (attempts []attempt) {
	for _, target := range targets {
		attempts = append(attempts, attempt{method: "GET", target: target})
	}
	return attempts
}

// withLogin returns the gateway's URL with a user and a password in it.
func withLogin(g *harness.Gateway, user, password string) string {
	return strings.Replace(g.URL, "://", "://"+url.UserPassword(user, password).String()+"@", 1)
}

// program prepares a command that sees none of the user's settings or proxies.
func program(t *testing.T, name string, args ...string) *exec.Cmd {
	command := exec.Command(name, args...)
	command.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + t.TempDir(), "LANG=C.UTF-8"}
	return command
}

// succeeds returns a command's output, and ends the test if it fails.
func succeeds(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
	return string(output)
}

// fails wants a command to fail, and to say why.
func fails(t *testing.T, command *exec.Cmd, why string) {
	t.Helper()
	if output, err := command.CombinedOutput(); err == nil || !strings.Contains(string(output), why) {
		t.Errorf("%s: want a failure with %q, got %v\n%s", command, why, err, output)
	}
}

func write(t *testing.T, dir, name, content string) (path string) {
	t.Helper()
	path = filepath.Join(dir, name)
	want.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// filled returns a file from testdata, with words replaced by pairs.
func filled(t *testing.T, name string, oldNew ...string) string {
	return strings.NewReplacer(oldNew...).Replace(harness.ReadText(t, filepath.Join("testdata", name)))
}

// awaitReady waits for an application that listens before it can answer.
func awaitReady(t *testing.T, g *harness.Gateway, target string, headers ...string) {
	t.Helper()
	harness.Eventually(t, target, func() bool { return g.Agent(t).Get(target, headers...).Status/100 == 2 })
}
