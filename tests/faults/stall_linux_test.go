package faults

import (
	"net/http"
	"syscall"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// A starved machine can hold a process up for longer than any of its time-outs.
func TestAStalledNodeAnswersOnceItRuns(t *testing.T) {
	t.Parallel()
	network := harness.SharedCluster(t).Proxy(t)
	g := start(t, onPostgres(network.DSN(newDatabase(t)), patientStaleness), harness.AllFlows)
	key := g.Agent(t).AnonymousKey()

	// Reads that miss the cache now take over half a second, in queries and logins.
	network.Delay(100 * time.Millisecond)
	counts := make(chan map[int]int)
	go func() { counts <- together(racingReaders, func(int) harness.Reply { return read(t, g, key) }) }()
	time.Sleep(250 * time.Millisecond)
	must(t, syscall.Kill(g.PID(), syscall.SIGSTOP))
	time.Sleep(5500 * time.Millisecond)
	network.Delay(0)
	must(t, syscall.Kill(g.PID(), syscall.SIGCONT))
	if got := <-counts; got[http.StatusOK] != racingReaders {
		t.Errorf("want 200 for each read, got these counts: %v", got)
	}
}
