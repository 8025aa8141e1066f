package harness

import (
	"fmt"
	"path/filepath"
	"sync"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
)

// Store is a kind of store, named as in the Caddyfile.
type Store string

// The kinds of store.
const (
	Bolt     Store = "bolt"
	Postgres Store = "postgres"
)

// EachStore runs a test once for each kind of store, in parallel.
func EachStore(t *testing.T, test func(*testing.T, Store)) {
	for _, store := range []Store{Bolt, Postgres} {
		t.Run(string(store), func(t *testing.T) {
			t.Parallel()
			test(t, store)
		})
	}
}

// create returns the path or the DSN of a new, empty store.
func (s Store) create(t testing.TB) string {
	t.Helper()
	if s == Postgres {
		return SharedCluster(t).Database(t)
	}
	return filepath.Join(t.TempDir(), "store.db")
}

// PatientConnect ends a DSN, and lets a login take as long as a busy machine needs.
const PatientConnect = "&connect_timeout=30"

// arguments returns those of the store subdirective. A busy machine must not put
// a node out of touch in tests that are about something else.
func (s Store) arguments(location string) string {
	if s == Postgres {
		return fmt.Sprintf("postgres %q {\nmax_staleness 2m\n}", location+PatientConnect)
	}
	return fmt.Sprintf("bolt %q", location)
}

var postgres struct {
	mu      sync.Mutex // guards cluster
	cluster *pgtest.Cluster
}

// SharedCluster returns the run's PostgreSQL cluster, which outlasts the shared
// gateways. Other tests use it too, so it must not be crashed.
func SharedCluster(t testing.TB) *pgtest.Cluster {
	t.Helper()
	postgres.mu.Lock()
	defer postgres.mu.Unlock()
	if postgres.cluster == nil {
		postgres.cluster = pgtest.New(wholeRun{t})
	}
	return postgres.cluster
}
