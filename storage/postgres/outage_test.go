package postgres

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// wantOutage checks that every call fails, and none with "not found", which
// would tell an agent to throw its credential away.
func wantOutage(t *testing.T, s *Store) {
	t.Helper()
	var group sync.WaitGroup
	for name, call := range calls {
		group.Go(func() {
			if err := call(t.Context(), s, "absent"); err == nil || errors.Is(err, storage.ErrNotFound) {
				t.Errorf("%s during an outage: got %v, want a failure", name, err)
			}
		})
	}
	group.Wait()
}

// fillPool leaves n idle connections in the pool, and one for Peek.
func fillPool(t *testing.T, s *Store, n int) {
	t.Helper()
	if n == 0 {
		check(t, peekAt(t.Context(), s, "absent"), storage.ErrNotFound)
		return
	}
	must(t, s.View(t.Context(), site, func(storage.Reader) error {
		fillPool(t, s, n-1)
		return nil
	}))
}

func TestCrashLosesNothingAcknowledged(t *testing.T) {
	t.Parallel()
	// With these settings a commit that is not forced stays in memory.
	cluster := pgtest.New(t, "synchronous_commit=off", "wal_writer_delay=10s")
	dsn := cluster.Database(t)
	s, idle := open(t, dsn, quiet), open(t, dsn, quiet)
	fillPool(t, idle, 4)

	var acknowledged atomic.Int64
	var writing sync.WaitGroup
	writing.Go(func() {
		for put(t.Context(), s, fmt.Sprint(acknowledged.Load())) == nil {
			acknowledged.Add(1)
		}
	})
	eventually(t, func() error { return get(t.Context(), s, "30") })
	must(t, cluster.Crash())
	writing.Wait()
	wantOutage(t, s)

	must(t, cluster.Start())
	for i := range acknowledged.Load() {
		must(t, get(t.Context(), s, fmt.Sprint(i)))
	}
	// This node has only dead connections, and no caller may notice.
	for _, call := range calls {
		check(t, call(t.Context(), idle, "0"), nil)
	}
}

func TestDownAtStart(t *testing.T) {
	t.Parallel()
	cluster := pgtest.New(t)
	dsn := cluster.Database(t)
	must(t, cluster.Crash())
	var log strings.Builder
	s := open(t, dsn, slog.New(slog.NewTextHandler(&log, nil)))
	wantOutage(t, s)

	must(t, cluster.Start())
	eventually(t, func() error { return put(t.Context(), s, "key") })
	must(t, peekAt(t.Context(), s, "key"))
	must(t, s.Close())
	for _, entry := range []string{"is unavailable", "migrated", "is available"} {
		if n := strings.Count(log.String(), entry); n != 1 {
			t.Errorf("%q was logged %d times, want once:\n%s", entry, n, &log)
		}
	}
}

func TestBlackHoleAtStart(t *testing.T) {
	t.Parallel()
	cluster := pgtest.Shared(t)
	dsn, network := cluster.Database(t), cluster.Proxy(t)
	network.BlackHole()
	s := open(t, network.DSN(dsn), quiet)
	wantOutage(t, s)
	network.Heal()
	eventually(t, func() error { return put(t.Context(), s, "key") })
}

func TestNodeCutOffWhileHoldingTheLock(t *testing.T) {
	t.Parallel()
	for name, partition := range map[string]func(*pgtest.Proxy){
		"cut": (*pgtest.Proxy).Cut, "black hole": (*pgtest.Proxy).BlackHole,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := pgtest.Shared(t)
			dsn, network := cluster.Database(t), cluster.Proxy(t)
			lonely, other := open(t, network.DSN(dsn), quiet), open(t, dsn, quiet)
			fillPool(t, lonely, 6)

			var outage sync.WaitGroup
			err := lonely.Update(t.Context(), site, func(tx storage.Tx) error {
				must(t, tx.Put(table, "lost", nil))
				_, err := tx.Scan(table, "", "", 1)
				must(t, err)
				partition(network)
				outage.Go(func() { wantOutage(t, lonely) })
				// One attempt is enough: it outwaits the silent holder.
				check(t, put(t.Context(), other, "kept"), nil)
				return nil
			})
			if err == nil {
				t.Error("the Update of a node that was cut off succeeded")
			}
			outage.Wait()

			network.Heal()
			eventually(t, func() error { return peekAt(t.Context(), lonely, "kept") })
			must(t, put(t.Context(), lonely, "healed"))
			check(t, get(t.Context(), lonely, "lost"), storage.ErrNotFound)
		})
	}
}

func TestHungPeekReplacesIdleConnections(t *testing.T) {
	t.Parallel()
	cluster := pgtest.Shared(t)
	dsn, network := cluster.Database(t), cluster.Proxy(t)
	s := open(t, network.DSN(dsn), quiet)
	fillPool(t, s, 4)
	network.BlackHole()
	network.Heal()
	check(t, peekAt(t.Context(), s, "key"), storage.ErrNotFound)
	must(t, put(t.Context(), s, "key"))
	must(t, peekAt(t.Context(), s, "key"))
}

func TestViewOutlastsTheTimeouts(t *testing.T) {
	t.Parallel()
	s := open(t, pgtest.Shared(t).Database(t)+"&idle_in_transaction_session_timeout=1s", quiet)
	must(t, s.View(t.Context(), site, func(r storage.Reader) error {
		pause(t.Context(), roundTripTimeout+2*cancelGrace)
		_, err := r.Scan(table, "", "", 1)
		return err
	}))
}

func TestReadOnlyServerIsNotUsed(t *testing.T) {
	t.Parallel()
	dsn := pgtest.Shared(t).Database(t)
	must(t, put(t.Context(), open(t, dsn, quiet), "key"))
	wantOutage(t, open(t, dsn+"&default_transaction_read_only=on", quiet))
}
