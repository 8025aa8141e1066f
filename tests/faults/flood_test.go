package faults

import (
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

const (
	flooders = 128
	// The gateway starts at most one look-up query in 5 ms, whatever the demand.
	lookupsPerSecond = 200
	// For the start, the chores, the honest agent and this test's own queries.
	otherTransactions = 150

	ownDatabase = " FROM pg_stat_database WHERE datname = current_database()"
)

func TestFloodOfUnknownTokensSparesPostgres(t *testing.T) {
	t.Parallel()
	dsn, d := newDatabase(t), newDice(t)
	g := start(t, onPostgres(dsn, patientStaleness), harness.AllFlows)
	launched, requests := time.Now(), int64(scaled(10_000, 200_000))
	var sent, refused atomic.Int64
	var flood sync.WaitGroup
	defer flood.Wait()
	for range flooders {
		own := d.fork()
		flood.Go(func() {
			for time.Since(launched) < time.Minute && !t.Failed() && sent.Add(1) <= requests {
				if reply := read(t, g, unknownKey(own)); reply.Status == http.StatusUnauthorized {
					refused.Add(1)
				} else {
					wantUnavailable(t, reply)
				}
			}
		})
	}

	harness.Eventually(t, "the flood to build", func() bool { return refused.Load() > 4*flooders })
	key := g.Agent(t).AnonymousKey()
	wantAlive(t, g, key)
	g.Agent(t).Revoke(key).OK()
	wantDead(t, g, key)
	connections := queryOne[int](t, dsn, "SELECT numbackends - 1"+ownDatabase)
	flood.Wait()

	// A server process reports its counts when it ends, if not before.
	g.Stop(t)
	elapsed := time.Since(launched)
	harness.Eventually(t, "the node's connections to end", func() bool { return queryOne[int](t, dsn, "SELECT numbackends"+ownDatabase) == 1 })
	transactions := queryOne[int](t, dsn, "SELECT xact_commit + xact_rollback"+ownDatabase)

	t.Logf("%d unknown tokens refused in %v cost %d transactions on %d connections",
		refused.Load(), elapsed.Round(time.Millisecond), transactions, connections)
	// On a slow machine the first bound is loose, and on a fast one the second.
	allowed := otherTransactions + min(int(elapsed.Seconds()*lookupsPerSecond), int(refused.Load())/4)
	if transactions == 0 || transactions > allowed {
		t.Errorf("want 1 to %d transactions", allowed)
	}
}
