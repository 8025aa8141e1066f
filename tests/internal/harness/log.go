package harness

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const (
	logFile     = "caddy.log"
	auditLogger = "agent_auth.audit"
	// shownLog is how many bytes of the log a failed test prints.
	shownLog = 3000
)

var crashMarks = []string{"WARNING: DATA RACE", "panic: ", "panic serving", "fatal error: "}

// Event is an audit event as it is logged.
type Event struct {
	Logger           string `json:"logger"`
	Event            string `json:"event"`
	RegistrationID   string `json:"registration_id"`
	RegistrationType string `json:"registration_type"`
	UserID           string `json:"user_id"`
	Email            string `json:"email"`
	Issuer           string `json:"iss"`
	Subject          string `json:"sub"`
	Platform         string `json:"agent_platform"`
	ContextID        string `json:"agent_context_id"`
	Line             string `json:"-"`
}

// Log returns all that the node has logged, over all its restarts.
func (g *Gateway) Log(t testing.TB) string {
	log, err := os.ReadFile(filepath.Join(g.Dir, logFile))
	if err != nil {
		t.Errorf("reading the log: %v", err)
	}
	return string(log)
}

// Audit returns the logged events of a registration, or of all for "".
func (g *Gateway) Audit(t testing.TB, registrationID string) []Event {
	var events []Event
	for line := range strings.Lines(g.Log(t)) {
		if !strings.Contains(line, auditLogger) || !strings.Contains(line, registrationID) {
			continue
		}
		event := Event{Line: line}
		if json.Unmarshal([]byte(line), &event) == nil && event.Logger == auditLogger {
			events = append(events, event)
		}
	}
	return events
}

// AwaitEvent waits until a registration's event is logged, and returns it.
func (g *Gateway) AwaitEvent(t testing.TB, registrationID, name string) (found Event) {
	t.Helper()
	Eventually(t, name+" for "+registrationID, func() bool {
		for _, found = range g.Audit(t, registrationID) {
			if found.Event == name {
				return true
			}
		}
		return false
	})
	return found
}

func (g *Gateway) checkLog(t testing.TB) {
	log := g.Log(t)
	checkForCrash(t, log)
	if t.Failed() {
		t.Logf("the end of the log of %s:\n%s", g.Addr, log[max(0, len(log)-shownLog):])
	}
}

func checkForCrash(t testing.TB, output string) {
	for _, mark := range crashMarks {
		if at := strings.Index(output, mark); at >= 0 {
			t.Errorf("Caddy reported a fault:\n%s", output[at:min(len(output), at+2*shownLog)])
			return
		}
	}
}

// CountEvents counts a registration's events of one name.
func CountEvents(t testing.TB, g *Gateway, registrationID, name string) int {
	t.Helper()
	events := g.Audit(t, registrationID)
	return len(slices.DeleteFunc(events, func(event Event) bool { return event.Event != name }))
}

// SettledEvents counts a site's events once all so far are in the log. To know
// when that is, it causes one more and waits for it.
func SettledEvents(t testing.TB, g *Gateway) int {
	t.Helper()
	g.AwaitEvent(t, g.Agent(t).IdentityEmail(NewEmail()).OK().RegistrationID, "user_code.minted")
	return len(g.Audit(t, ""))
}

// AwaitLog returns the first line of the log that holds all the parts.
func (g *Gateway) AwaitLog(t testing.TB, parts ...string) (found string) {
	t.Helper()
	Eventually(t, fmt.Sprintf("a log line with %q", parts), func() bool {
		for found = range strings.Lines(g.Log(t)) {
			if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(found, part) }) {
				return true
			}
		}
		return false
	})
	return found
}
