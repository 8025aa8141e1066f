package harness

import (
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
)

// SharedCluster returns the run's PostgreSQL cluster, for a test that prepares
// its own database or puts a proxy before it. Other tests use it too, so it
// must not be crashed.
func SharedCluster(t testing.TB) *pgtest.Cluster {
	t.Helper()
	return sharedCluster(t)
}
