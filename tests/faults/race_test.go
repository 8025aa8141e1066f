package faults

import (
	"net/http"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

const racingReaders = 4

func TestRevocationRacingACacheFill(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := start(t, onNew(t, store), harness.AllFlows)
		race(t, g, g, func(key string) { wantDead(t, g, key) })
	})
}

func TestRevocationRacingACacheFillOnAnotherNode(t *testing.T) {
	t.Parallel()
	a, b := startPair(t, harness.AllFlows)
	var keys []string
	race(t, a, b, func(key string) { keys = append(keys, key) })
	awaitCaughtUp(t, a, b)
	wantDead(t, b, keys...)
}

// race revokes new keys on one node while their first reads arrive at another,
// or the same. The reads are spread over the time that a revocation takes.
func race(t *testing.T, revoker, reader *harness.Gateway, afterwards func(key string)) {
	d, window := newDice(t), time.Millisecond
	rounds, early, late := scaled(100, 3000), 0, 0
	for range rounds {
		key := revoker.Agent(t).AnonymousKey()
		headStart, firstRead := window/2, d.upTo(2*window)
		var took time.Duration
		counts := together(1+racingReaders, func(i int) harness.Reply {
			if i > 0 {
				time.Sleep(firstRead + time.Duration(i-1)*window/(2*racingReaders))
				return read(t, reader, key)
			}
			time.Sleep(headStart)
			began := time.Now()
			defer func() { took = time.Since(began) }()
			return revoker.Agent(t).Revoke(key).OK()
		})
		window = (7*window + took) / 8
		if counts[http.StatusOK]+counts[http.StatusUnauthorized] != 1+racingReaders {
			t.Fatalf("want no answer but 200 and 401, got these counts: %v", counts)
		}
		early, late = early+counts[http.StatusOK]-1, late+counts[http.StatusUnauthorized]
		afterwards(key)
	}
	t.Logf("%d races: %d reads came before the revocation, and %d after", rounds, early, late)
	if early == 0 || late == 0 {
		t.Error("want reads on both sides of the revocation")
	}
}

// awaitCaughtUp returns once a node has heard of all earlier changes. They
// arrive in order, so it is enough to see one more arrive.
func awaitCaughtUp(t testing.TB, from, to *harness.Gateway) {
	t.Helper()
	marker := from.Agent(t).AnonymousKey()
	wantAlive(t, to, marker)
	from.Agent(t).Revoke(marker).OK()
	awaitRead(t, to, marker, http.StatusUnauthorized, http.StatusOK)
}
