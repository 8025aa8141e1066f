package faults

import (
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

const withOtherTraffic = harness.AllFlows + "public /health\npassthrough\n"

// eachPartition runs a test for a network that refuses, and for one that is silent.
func eachPartition(t *testing.T, test func(t *testing.T, partition func(*pgtest.Proxy))) {
	for name, partition := range map[string]func(*pgtest.Proxy){"cut": (*pgtest.Proxy).Cut, "black hole": (*pgtest.Proxy).BlackHole} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, partition)
		})
	}
}

// wantOutOfTouch checks that a node judges no token and takes no write, and
// that all else goes on.
func wantOutOfTouch(t *testing.T, g *harness.Gateway, tokens ...string) {
	t.Helper()
	agent := g.Agent(t)
	for _, token := range tokens {
		wantUnavailable(t, read(t, g, token))
		agent.API(http.MethodGet, "/health", token).Echo()
	}
	agent.Get("/health").Echo()
	agent.API(http.MethodPost, "/echo", "the-upstream's-own-token").Echo()
	agent.Get("/auth.md").OK()
	agent.Get("/.well-known/oauth-authorization-server").OK()

	writes := []func() harness.Reply{agent.AuthAnonymous, func() harness.Reply { return agent.Revoke(unknownKey(newDice(t))) }}
	wantCounts(t, "writes", together(len(writes), func(i int) harness.Reply { return writes[i]() }), map[int]int{503: len(writes)})
}

func TestNodeCutOffAnswers503AndHeals(t *testing.T) {
	t.Parallel()
	eachPartition(t, func(t *testing.T, partition func(*pgtest.Proxy)) {
		dsn, network, d := newDatabase(t), harness.SharedCluster(t).Proxy(t), newDice(t)
		healthy := start(t, onPostgres(dsn, patientStaleness), withOtherTraffic)
		remote := healthy.AddNode(t, onPostgres(network.DSN(dsn), defaultStaleness))
		kept := healthy.Agent(t).AnonymousKey()
		var slowest time.Duration
		for range scaled(1, 10) {
			lost := healthy.Agent(t).AnonymousKey()
			awaitRead(t, remote, kept, http.StatusOK, http.StatusServiceUnavailable)
			awaitRead(t, remote, lost, http.StatusOK, http.StatusServiceUnavailable)
			events := openEvents(t, remote, lost)
			time.Sleep(d.upTo(200 * time.Millisecond))

			partition(network)
			trustEnds := time.Now().Add(defaultStaleness)
			healthy.Agent(t).Revoke(lost).OK()
			issued := healthy.Agent(t).AnonymousKey()
			// A slow machine only makes a request later, so this bound is safe to assert.
			for ; time.Now().Before(trustEnds); time.Sleep(retryPause) {
				if reply := read(t, remote, kept); reply.Status != http.StatusOK {
					wantUnavailable(t, reply)
				}
			}
			wantOutOfTouch(t, remote, lost, kept, issued, unknownKey(d))
			events.awaitEnd(t)

			network.Heal()
			healed := time.Now()
			awaitRead(t, remote, lost, http.StatusUnauthorized, http.StatusServiceUnavailable)
			slowest = max(slowest, time.Since(healed))
			awaitRead(t, remote, issued, http.StatusOK, http.StatusServiceUnavailable)
			awaitStatus(t, http.StatusOK, http.StatusServiceUnavailable, remote.Agent(t).AuthAnonymous)
		}
		t.Logf("the node answered again at most %v after the network healed", slowest.Round(time.Millisecond))
	})
}

// A node that vanishes in the middle of a write holds the site's lock.
func TestNodeCutOffUnderLoadDoesNotBlockTheOthers(t *testing.T) {
	t.Parallel()
	dsn, network, d := newDatabase(t), harness.SharedCluster(t).Proxy(t), newDice(t)
	remote := start(t, onPostgres(network.DSN(dsn), defaultStaleness), loadSite)
	healthy, l := remote.AddNode(t, onPostgres(dsn, patientStaleness)), newLoad(t, remote, d)
	var slowest time.Duration
	for range scaled(1, 10) {
		l.during(func() {
			l.awaitWrites(20)
			time.Sleep(d.upTo(100 * time.Millisecond))
			network.BlackHole()
			began := time.Now()
			awaitStatus(t, http.StatusOK, http.StatusServiceUnavailable, healthy.Agent(t).AuthAnonymous)
			slowest = max(slowest, time.Since(began))
			network.Heal()
		})
		l.verifyNew()
	}
	l.verifyAll()
	t.Logf("the other node's write waited at most %v", slowest.Round(time.Millisecond))
}

func TestDatabaseDownAtStart(t *testing.T) {
	t.Parallel()
	eachPartition(t, func(t *testing.T, partition func(*pgtest.Proxy)) {
		network := harness.SharedCluster(t).Proxy(t)
		g := prepare(t, onPostgres(network.DSN(newDatabase(t)), patientStaleness), withOtherTraffic)
		key := unknownKey(newDice(t))
		// First on a database without tables, and then on one that knows the key.
		for _, verdict := range []int{http.StatusUnauthorized, http.StatusOK} {
			partition(network)
			launchUnderPublicTraffic(t, g)
			wantOutOfTouch(t, g, key)

			network.Heal()
			awaitRead(t, g, key, verdict, http.StatusServiceUnavailable)
			key = g.Agent(t).AnonymousKey()
			g.Stop(t)
		}
	})
}

// launchUnderPublicTraffic checks the very first answer, which may be asked for
// while the store still opens.
func launchUnderPublicTraffic(t *testing.T, g *harness.Gateway) {
	t.Helper()
	var visitor sync.WaitGroup
	defer visitor.Wait()
	began := time.Now()
	visitor.Go(func() {
		harness.Eventually(t, "a first answer", func() bool {
			reply, err := g.Agent(t).Try(http.MethodGet, "/health", "")
			if err == nil && !reply.Forwarded() {
				t.Errorf("a public request during the start got %d %s", reply.Status, reply.Body)
			}
			return err == nil
		})
		t.Logf("the first public answer came %v after the launch", time.Since(began).Round(time.Millisecond))
	})
	g.Launch(t)
}
