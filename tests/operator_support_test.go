package tests

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// The exit codes of caddy agent-auth.
const (
	cliRefused     = 1
	cliUsage       = 2
	cliNotFound    = 3
	cliUnavailable = 4
)

// operatorShell runs caddy agent-auth against one node.
type operatorShell struct {
	t *testing.T
	g *harness.Gateway
}

// startOperated starts a gateway with every flow, and further subdirectives.
func startOperated(t *testing.T, store harness.Store, more string) (*harness.Gateway, harness.Agent, operatorShell) {
	t.Helper()
	g := harness.Start(t, harness.Config{Store: store, Directive: harness.AllFlows + more})
	return g, g.Agent(t), operatorShell{t, g}
}

func (o operatorShell) try(args ...string) harness.Result {
	o.t.Helper()
	return o.g.CLI(o.t, append([]string{"agent-auth", "--address", o.g.Admin}, args...)...)
}

// run wants success, and returns what was printed.
func (o operatorShell) run(args ...string) string {
	o.t.Helper()
	result := o.try(args...)
	if result.ExitCode != 0 {
		o.t.Fatalf("%q: exit code %d: %s", args, result.ExitCode, result.Stderr)
	}
	return result.Stdout
}

// wantFailure wants an exit code, no output, and one line that names the cause.
func (o operatorShell) wantFailure(code int, cause string, args ...string) {
	o.t.Helper()
	result := o.try(args...)
	if result.ExitCode != code || result.Stdout != "" || strings.Count(result.Stderr, "\n") != 1 || !strings.Contains(result.Stderr, cause) {
		o.t.Errorf("%q: want exit code %d and one line with %q, got %+v", args, code, cause, result)
	}
}

// printedObject has the members of all that --json prints.
type printedObject struct {
	harness.Event
	Time        time.Time `json:"time"`
	By          string    `json:"by"`
	Status      string    `json:"status"`
	Blocked     bool      `json:"blocked"`
	Scopes      []string  `json:"scopes"`
	Provider    string    `json:"provider"`
	LastUsedAt  time.Time `json:"last_used_at"`
	Credentials []struct {
		Kind string `json:"kind"`
	} `json:"credentials"`
	Revoked int    `json:"revoked"`
	KeyID   string `json:"kid"`
	Records int    `json:"records"`
}

func (o operatorShell) objects(args ...string) (objects []printedObject) {
	o.t.Helper()
	for line := range strings.Lines(o.run(append(args, "--json")...)) {
		var object printedObject
		if err := json.Unmarshal([]byte(line), &object); err != nil {
			o.t.Fatalf("%q: %v in %s", args, err, line)
		}
		objects = append(objects, object)
	}
	return objects
}

func (o operatorShell) object(args ...string) printedObject {
	o.t.Helper()
	objects := o.objects(args...)
	if len(objects) != 1 {
		o.t.Fatalf("%q: want one object, got %+v", args, objects)
	}
	return objects[0]
}

// listed returns the ids that list prints.
func (o operatorShell) listed(flags ...string) (ids []string) {
	o.t.Helper()
	for _, registration := range o.objects(append([]string{"list"}, flags...)...) {
		ids = append(ids, registration.RegistrationID)
	}
	return ids
}

// trail returns the names of the events that audit prints.
func (o operatorShell) trail(flags ...string) (names []string) {
	o.t.Helper()
	for _, event := range o.objects(append([]string{"audit"}, flags...)...) {
		names = append(names, event.Event.Event)
	}
	return names
}

// state is all that an operator can see, to show that nothing has changed.
func (o operatorShell) state() string {
	o.t.Helper()
	return o.run("list", "--json") + o.run("audit", "--json") + o.g.Agent(o.t).Get("/agent/jwks.json").OK().Body
}

func operationsManual(t *testing.T) string {
	t.Helper()
	return readText(t, filepath.Join(harness.Root(t), "docs", "operations.md"))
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
