package operator

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// The exit codes of caddy agent-auth.
const (
	cliRefused     = 1
	cliUsage       = 2
	cliNotFound    = 3
	cliUnavailable = 4
)

// startOperated starts a gateway with every flow, and further subdirectives.
func startOperated(t *testing.T, store harness.Store, more string) (*harness.Gateway, harness.Agent, harness.Operator) {
	t.Helper()
	g := harness.Start(t, harness.Config{Store: store, Directive: harness.AllFlows + more})
	return g, g.Agent(t), g.Operator(t)
}

func operationsManual(t *testing.T) string {
	t.Helper()
	return harness.ReadText(t, filepath.Join(harness.Root(t), "docs", "operations.md"))
}

// operationsExample returns the manual's fenced block that holds some text.
func operationsExample(t *testing.T, text string) string {
	t.Helper()
	for i, part := range strings.Split(operationsManual(t), "```") {
		if _, block, _ := strings.Cut(part, "\n"); i%2 == 1 && strings.Contains(block, text) {
			return block
		}
	}
	t.Fatalf("the manual has no example with %q", text)
	return ""
}
