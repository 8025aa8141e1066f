package faults

import (
	"strconv"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestKillLosesNothingAcknowledged(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		// In the long run, sites of 100 kills each wait and work side by side.
		for site := range scaled(1, map[harness.Store]int{harness.Bolt: 10, harness.Postgres: 2}[store]) {
			t.Run(strconv.Itoa(site), func(t *testing.T) {
				t.Parallel()
				killUnderLoad(t, store, scaled(5, 100))
			})
		}
	})
}

func killUnderLoad(t *testing.T, store harness.Store, times int) {
	g, d := start(t, onNew(t, store), loadSite), newDice(t)
	l := newLoad(t, g, d)
	for range times {
		l.during(func() {
			l.awaitWrites(20)
			time.Sleep(d.upTo(50 * time.Millisecond))
			g.Kill(t)
		})
		g.Launch(t)
		l.verifyNew()
	}
	l.verifyAll()
}

func TestPostgresCrashLosesNothingAcknowledged(t *testing.T) {
	t.Parallel()
	// With these settings a crash loses the last commits, unless the gateway
	// insists on having its own flushed.
	cluster := pgtest.New(t, "synchronous_commit=off", "wal_writer_delay=10s")
	g, d := start(t, onPostgres(cluster.Database(t), defaultStaleness), loadSite), newDice(t)
	l := newLoad(t, g, d)
	var slowest time.Duration
	for range scaled(2, 20) {
		l.during(func() {
			l.awaitWrites(20)
			time.Sleep(d.upTo(100 * time.Millisecond))
			must(t, cluster.Crash())
			wantUnavailable(t, g.Agent(t).AuthAnonymous())
			time.Sleep(d.upTo(2 * defaultStaleness)) // sometimes shorter than the cache is trusted
			must(t, cluster.Start())
			back := time.Now()
			l.awaitWrites(1)
			slowest = max(slowest, time.Since(back))
		})
		l.verifyNew()
	}
	l.verifyAll()
	t.Logf("writes resumed at most %v after the database was back", slowest.Round(time.Millisecond))
}
