package providers

import (
	"bufio"
	"errors"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// startTrialProvider runs the provider command, and returns its address and a
// function that prints a token with it.
func startTrialProvider(t *testing.T) (address string, token func(args ...string) string) {
	t.Helper()
	program := filepath.Join(t.TempDir(), "provider")
	run := func(name string, args ...string) string {
		output, err := exec.Command(name, args...).CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%s", name, err, output)
		}
		return string(output)
	}
	run("go", "build", "-o", program, "../provider")

	server := exec.CommandContext(t.Context(), program, "-addr", "127.0.0.1:0")
	output, pipeErr := server.StdoutPipe()
	if err := errors.Join(pipeErr, server.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait() })
	greeting, err := bufio.NewReader(output).ReadString('\n')
	want.NoError(t, err)
	address = regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(greeting)
	return address, func(args ...string) string { return run(program, append(args, "-addr", address)...) }
}

func TestTrialProviderRegistersAndRevokes(t *testing.T) {
	t.Parallel()
	address, token := startTrialProvider(t)
	agent := harness.Start(t, harness.Config{
		PublicURL: "http://localhost:8080", // the command's default audience; nothing listens there
		Env:       []string{"PROVIDER=http://" + address},
		Directive: harness.TrustedProvider,
	}).Agent(t)

	ada := agent.AuthIDJAG(strings.TrimSpace(token("id-jag"))).OK().Credential
	grace := agent.AuthIDJAG(strings.TrimSpace(token("id-jag", "-email", "grace@example.com"))).OK().Credential
	want.ActsFor(t, agent, ada, "ada@example.com")
	agent.Logout(token("logout")).OK()
	want.Dead(t, agent, ada)
	want.ActsFor(t, agent, grace, "grace@example.com")
	agent.Notify(token("event", "-email", "grace@example.com")).WantStatus(202)
	want.Dead(t, agent, grace)
}
