package lifecycle

import (
	"net/http"
	"os/exec"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestStartsWithLittleAddressSpace(t *testing.T) {
	t.Parallel()
	g := harness.Prepare(t, harness.Config{Directive: harness.AllFlows})
	limited := func(args ...string) *exec.Cmd {
		command := g.Command(t.Context(), t, args...)
		command.Path, command.Args = "/bin/sh", append([]string{"sh", "-c", `ulimit -v 4000000 && exec "$@"`, "sh"}, command.Args...)
		return command
	}
	if output, err := limited("version").CombinedOutput(); err != nil {
		t.Skipf("this binary cannot run under the limit at all, as with -race: %s", output)
	}
	caddy := limited("run", "--config", "Caddyfile")
	want.NoError(t, caddy.Start())
	defer func() { _, _ = caddy.Process.Kill(), caddy.Wait() }()
	harness.Eventually(t, "Caddy to serve", func() bool {
		reply, err := g.Agent(t).Try(http.MethodGet, "/agent/jwks.json", "")
		return err == nil && reply.Status == http.StatusOK
	})
	for range 100 { // so that the map has to grow
		want.Alive(t, g.Agent(t), g.Agent(t).AnonymousKey())
	}
}
