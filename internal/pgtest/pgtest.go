// Package pgtest runs throwaway PostgreSQL clusters for tests, from the
// installed programs, each in a temporary directory and on a free loopback port.
//
// Tests that only need a database share a cluster: their TestMain calls [Main],
// and they call [Shared]. A test that crashes the server takes its own from
// [New]. A [Proxy] slows down or cuts off one client, and a [Pooler] is PgBouncer.
package pgtest

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/testenv"
)

var (
	mainRuns    bool
	shared      *Cluster
	startShared = sync.OnceValue(func() (err error) {
		shared, err = Start()
		return err
	})
)

// Main runs the tests, stops the shared cluster if one of them started it, and
// returns the exit code.
func Main(m *testing.M) int {
	mainRuns = true
	code := m.Run()
	if shared != nil {
		if err := shared.Close(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
	}
	return code
}

// Shared returns the test binary's cluster, which starts on first use. Without
// PostgreSQL it does as [New] does.
func Shared(t testing.TB) *Cluster {
	t.Helper()
	if !mainRuns {
		t.Fatal("pgtest.Shared needs a TestMain that calls pgtest.Main")
	}
	requireStarted(t, startShared())
	return shared
}

// New starts a cluster that ends with the test. Without PostgreSQL the test is
// skipped, or fails if AGENT_AUTH_TEST_ALL=1. For settings, see [Start].
func New(t testing.TB, settings ...string) *Cluster {
	t.Helper()
	c, err := Start(settings...)
	requireStarted(t, err)
	closeAtEnd(t, c)
	return c
}

func closeAtEnd(t testing.TB, c *Cluster) {
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Error(err)
		}
	})
}

func requireStarted(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, ErrNotInstalled) {
		testenv.Missing(t, "PostgreSQL", err)
	}
	must(t, err)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
