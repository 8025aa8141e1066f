package faults

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

const (
	// apiPath is served without the echo, which would keep every request.
	apiPath = "/things"

	defaultStaleness = time.Second
	// patientStaleness keeps a busy machine from putting a node out of touch in
	// tests that are about something else.
	patientStaleness = 2 * time.Minute
)

// onPostgres returns the variable that puts a node on a database.
func onPostgres(dsn string, maxStaleness time.Duration) string {
	return fmt.Sprintf("STORE=postgres %q {\nmax_staleness %v\n}", dsn, maxStaleness)
}

func onBolt(path string) string { return fmt.Sprintf("STORE=bolt %q", path) }

func newDatabase(t testing.TB) string { return harness.SharedCluster(t).Database(t) }

// onNew returns the variable that puts a node on an empty store.
func onNew(t testing.TB, store harness.Store) string {
	if store == harness.Postgres {
		return onPostgres(newDatabase(t)+harness.PatientConnect, patientStaleness)
	}
	return onBolt(filepath.Join(t.TempDir(), "store.db"))
}

func serveRegistration(w http.ResponseWriter, r *http.Request) {
	fmt.Fprint(w, r.Header.Get("X-Agent-Registration"))
}

// prepare makes a gateway that is not running yet.
func prepare(t testing.TB, storeVariable, directive string) *harness.Gateway {
	t.Helper()
	g := harness.Prepare(t, harness.Config{Directive: directive, Env: []string{storeVariable}})
	g.Upstream.Handle(apiPath, serveRegistration)
	g.Upstream.Handle(eventsPath, serveEvents)
	g.Upstream.Handle(socketPath, serveSocket)
	return g
}

func start(t testing.TB, storeVariable, directive string) *harness.Gateway {
	t.Helper()
	g := prepare(t, storeVariable, directive)
	g.Launch(t)
	return g
}

// startPair runs two nodes on a new database.
func startPair(t testing.TB, directive string) (a, b *harness.Gateway) {
	t.Helper()
	a = start(t, onNew(t, harness.Postgres), directive)
	return a, a.AddNode(t)
}

func read(t testing.TB, g *harness.Gateway, token string) harness.Reply {
	t.Helper()
	return g.Agent(t).API(http.MethodGet, apiPath, token)
}

func wantAlive(t testing.TB, g *harness.Gateway, tokens ...string) {
	t.Helper()
	for _, token := range tokens {
		read(t, g, token).OK()
	}
}

func wantDead(t testing.TB, g *harness.Gateway, tokens ...string) {
	t.Helper()
	for _, token := range tokens {
		read(t, g, token).WantError(http.StatusUnauthorized, "")
	}
}

func wantUnavailable(t testing.TB, reply harness.Reply) {
	t.Helper()
	reply.WantError(http.StatusServiceUnavailable, "temporarily_unavailable")
}

func wantActsFor(t testing.TB, g *harness.Gateway, token, email string) {
	t.Helper()
	if got := g.Agent(t).API(http.MethodPost, "/echo", token).Echo().Header.Get("X-Agent-User-Email"); got != email {
		t.Fatalf("want a write as %s, got one as %q", email, got)
	}
}

func wantMention(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("want %q in: %s", part, text[max(0, len(text)-1500):])
		}
	}
}

// awaitStatus repeats a request until it gets one status. Until then it may
// get only one other.
func awaitStatus(t testing.TB, want, meanwhile int, send func() harness.Reply) (reply harness.Reply) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint("status ", want), func() bool {
		t.Helper()
		if reply = send(); reply.Status != want {
			reply.WantStatus(meanwhile)
		}
		return reply.Status == want
	})
	return reply
}

// awaitRead is awaitStatus for a read with a token.
func awaitRead(t testing.TB, g *harness.Gateway, token string, want, meanwhile int) {
	t.Helper()
	awaitStatus(t, want, meanwhile, func() harness.Reply { return read(t, g, token) })
}

// together sends n requests at one moment, and counts the answers by status.
func together(n int, send func(i int) harness.Reply) map[int]int {
	statuses := make([]int, n)
	begin := make(chan struct{})
	var senders sync.WaitGroup
	for i := range n {
		senders.Go(func() {
			<-begin
			statuses[i] = send(i).Status
		})
	}
	close(begin)
	senders.Wait()
	counts := map[int]int{}
	for _, status := range statuses {
		counts[status]++
	}
	return counts
}

// unknownKey returns a well-formed API key that was never issued.
func unknownKey(d dice) string { return "agk_" + base64.RawURLEncoding.EncodeToString(d.bytes(32)) }

// operate runs caddy agent-auth, and returns its output.
func operate(t testing.TB, g *harness.Gateway, args ...string) string {
	t.Helper()
	result := g.CLI(t, append([]string{"agent-auth"}, args...)...)
	if result.ExitCode != 0 {
		t.Fatalf("caddy agent-auth %q: exit code %d: %s", args, result.ExitCode, result.Stderr)
	}
	return result.Stdout
}

func listed[T adminapi.Event | adminapi.Registration](t testing.TB, g *harness.Gateway, command string) (all []T) {
	t.Helper()
	for line := range strings.Lines(operate(t, g, command, "--json")) {
		var item T
		must(t, json.Unmarshal([]byte(line), &item))
		all = append(all, item)
	}
	return all
}

func storedEvents(t testing.TB, g *harness.Gateway) []adminapi.Event {
	t.Helper()
	return listed[adminapi.Event](t, g, "audit")
}

// countEvents counts the events with one of the names, by registration.
func countEvents(events []adminapi.Event, names ...string) map[string]int {
	counts := map[string]int{}
	for _, event := range events {
		if slices.Contains(names, event.Name) {
			counts[event.RegistrationID]++
		}
	}
	return counts
}

func queryOne[T int | string](t testing.TB, dsn, sql string) (value T) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), dsn)
	must(t, err)
	defer conn.Close(t.Context())
	must(t, conn.QueryRow(t.Context(), sql).Scan(&value))
	return value
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return content
}

func writeFile(t testing.TB, path string, content []byte) {
	t.Helper()
	must(t, os.WriteFile(path, content, 0o600))
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
