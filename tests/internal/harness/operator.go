package harness

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
)

// Operator runs caddy agent-auth against one node.
type Operator struct {
	t testing.TB
	g *Gateway
}

// Operator returns the operator of this node.
func (g *Gateway) Operator(t testing.TB) Operator { return Operator{t, g} }

// Try runs a command, which may fail.
func (o Operator) Try(args ...string) Result {
	o.t.Helper()
	return o.g.CLI(o.t, append([]string{"agent-auth", "--address", o.g.Admin}, args...)...)
}

// Run wants success, and returns what was printed.
func (o Operator) Run(args ...string) string {
	o.t.Helper()
	result := o.Try(args...)
	if result.ExitCode != 0 {
		o.t.Fatalf("%q: exit code %d: %s", args, result.ExitCode, result.Stderr)
	}
	return result.Stdout
}

// WantFailure wants an exit code, no output, and one line that names the cause.
func (o Operator) WantFailure(code int, cause string, args ...string) {
	o.t.Helper()
	result := o.Try(args...)
	if result.ExitCode != code || result.Stdout != "" || strings.Count(result.Stderr, "\n") != 1 || !strings.Contains(result.Stderr, cause) {
		o.t.Errorf("%q: want exit code %d and one line with %q, got %+v", args, code, cause, result)
	}
}

// Printed has the members of all that --json prints.
type Printed struct {
	Event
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

// Objects runs a command with --json, and decodes each line.
func (o Operator) Objects(args ...string) (objects []Printed) {
	o.t.Helper()
	for line := range strings.Lines(o.Run(append(args, "--json")...)) {
		var object Printed
		if err := json.Unmarshal([]byte(line), &object); err != nil {
			o.t.Fatalf("%q: %v in %s", args, err, line)
		}
		objects = append(objects, object)
	}
	return objects
}

// Object is [Operator.Objects] for a command that prints one.
func (o Operator) Object(args ...string) Printed {
	o.t.Helper()
	objects := o.Objects(args...)
	if len(objects) != 1 {
		o.t.Fatalf("%q: want one object, got %+v", args, objects)
	}
	return objects[0]
}

// Listed returns the ids that list prints.
func (o Operator) Listed(flags ...string) (ids []string) {
	o.t.Helper()
	for _, registration := range o.Objects(append([]string{"list"}, flags...)...) {
		ids = append(ids, registration.RegistrationID)
	}
	return ids
}

// Trail returns the names of the events that audit prints.
func (o Operator) Trail(flags ...string) (names []string) {
	o.t.Helper()
	for _, event := range o.Objects(append([]string{"audit"}, flags...)...) {
		names = append(names, event.Event.Event)
	}
	return names
}

// State is all that an operator can see, to show that nothing has changed.
func (o Operator) State() string {
	o.t.Helper()
	return o.Run("list", "--json") + o.Run("audit", "--json") + o.g.Agent(o.t).Get("/agent/jwks.json").OK().Body
}

// Metrics returns what Prometheus would scrape.
func (g *Gateway) Metrics(t testing.TB) string {
	t.Helper()
	return g.Agent(t).Get("http://"+g.Admin+"/metrics", "Connection: close").OK().Body
}
