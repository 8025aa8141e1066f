package faults

import (
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// goroutineSlack is for connections that come and go. It is below the number of
// reloads of any one kind in the long run, so a leak in one of them shows.
const goroutineSlack = 4

// numberedSite is a site block that tells the upstream its number.
func numberedSite(n int, store, more string) string {
	return fmt.Sprintf(`http://:{$PORT} {
		agent_auth {
			public_url {$PUBLIC_URL}
			store %s
			header X-Config %d
			%s
		}
		reverse_proxy {$UPSTREAM}
	}
	`, store, n, loadSite+more)
}

func numbered(n int) harness.Config { return harness.Config{Sites: numberedSite(n, "{$STORE}", "")} }

// badConfigs fail at each stage of a load. The keys are part of the error.
func badConfigs(t *testing.T, g *harness.Gateway) map[string]harness.Config {
	_, takenPort, _ := strings.Cut(g.Upstream.Addr, ":")
	g.WriteFile(t, "other.db", "not a store")
	return map[string]harness.Config{
		"anonymus":   {Sites: numberedSite(-1, "{$STORE}", "anonymus api.read")},
		"missing.md": {Sites: numberedSite(-1, "{$STORE}", "auth_md {$DIR}/missing.md")},
		"in use":     {Sites: numberedSite(-1, "{$STORE}", "") + "http://:" + takenPort + " {\n}\n"},
		damaged:      {Sites: numberedSite(-1, "bolt {$DIR}/other.db", "")},
	}
}

// serveAndHangUp leaves no idle connection to the upstream. Those of an old
// reverse_proxy last until their timeout, and would pass for a leak.
func serveAndHangUp(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Connection", "close")
	w.Header().Set("X-Config", r.Header.Get("X-Config"))
	serveRegistration(w, r)
}

func TestReloadsUnderLoad(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, d := start(t, onNew(t, store), loadSite), newDice(t)
		g.Upstream.Handle(apiPath, serveAndHangUp)
		before, _ := goroutines(t, g)
		l, key, bad := newLoad(t, g, d), g.Agent(t).AnonymousKey(), badConfigs(t, g)
		causes := slices.Sorted(maps.Keys(bad))

		l.during(func() {
			for n := range scaled(24, 100) {
				l.awaitWrites(5)
				time.Sleep(d.upTo(20 * time.Millisecond))
				if n%3 != 2 {
					g.Reload(t, numbered(n))
					continue
				}
				cause := causes[n/3%len(causes)]
				wantMention(t, fmt.Sprint(g.TryReload(t, bad[cause])), cause)
				awaitConfig(t, g, key, n-1)
			}
		})
		if n := l.unavailable.Load(); n > 0 {
			t.Errorf("%d requests got 503, though the store was never away", n)
		}
		l.verifyAll()

		g.Reload(t, numbered(0)) // closes the clients' idle connections
		awaitGoroutines(t, g, before)
	})
}

// awaitConfig waits because Caddy may drop a connection that a reload interrupts.
func awaitConfig(t *testing.T, g *harness.Gateway, key string, n int) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint("configuration ", n, " to answer"), func() bool {
		reply, err := g.Agent(t).Try(http.MethodGet, apiPath, "", "Authorization: Bearer "+key)
		return err == nil && reply.Header.Get("X-Config") == strconv.Itoa(n)
	})
}

func goroutines(t *testing.T, g *harness.Gateway) (total int, stacks string) {
	t.Helper()
	stacks = g.Agent(t).Get("http://"+g.Admin+"/debug/pprof/goroutine?debug=1", "Connection: close").OK().Body
	_, err := fmt.Sscanf(stacks, "goroutine profile: total %d", &total)
	must(t, err)
	return total, stacks
}

func awaitGoroutines(t *testing.T, g *harness.Gateway, before int) {
	t.Helper()
	var after int
	var stacks string
	defer func() {
		t.Logf("goroutines: %d before, %d after", before, after)
		if after > before+goroutineSlack {
			t.Log(stacks)
		}
	}()
	harness.Eventually(t, "the goroutines of old configurations to end", func() bool {
		after, stacks = goroutines(t, g)
		return after <= before+goroutineSlack
	})
}

func TestRevocationEndsAStreamFromBeforeAReload(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := start(t, onNew(t, store), harness.AllFlows)
		key := g.Agent(t).AnonymousKey()
		events := openEvents(t, g, key)
		for n := range 3 {
			g.Reload(t, numbered(n))
		}
		events.wantOpen(t)
		g.Agent(t).Revoke(key).OK()
		events.awaitEnd(t)
	})
}

// Waiting for a file that another process holds makes a load fail slowly, while
// the new configuration may already be accepting connections.
func TestSlowlyFailingReloadLeavesTrafficAlone(t *testing.T) {
	t.Parallel()
	held := filepath.Join(t.TempDir(), "held.db")
	start(t, onBolt(held), harness.AllFlows)
	g := start(t, onNew(t, harness.Bolt), harness.AllFlows)
	key := g.Agent(t).AnonymousKey()
	var done atomic.Bool
	var reading sync.WaitGroup
	defer reading.Wait()
	defer done.Store(true)
	reading.Go(func() {
		for ; !done.Load(); time.Sleep(retryPause) {
			reply, err := g.Agent(t).Try(http.MethodGet, apiPath, "", "Authorization: Bearer "+key, "Connection: close")
			if err == nil && reply.Status != http.StatusOK {
				t.Errorf("a request during a refused reload got %d %s", reply.Status, reply.Body)
			}
		}
	})
	// Caddy starts its apps in a random order.
	for range scaled(4, 20) {
		err := g.TryReload(t, harness.Config{Sites: numberedSite(-1, "bolt "+strconv.Quote(held), "")})
		wantMention(t, fmt.Sprint(err), "another process")
	}
}
