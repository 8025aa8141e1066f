package postgres

import (
	"context"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func TestFloodDoesNotStarveAnotherTable(t *testing.T) {
	t.Parallel()
	q := newPeekQueue()
	for i := range maxWaitingPeeks {
		_, err := q.add(tableID{site, "tokens"}, strconv.Itoa(i))
		must(t, err)
	}
	_, err := q.add(tableID{site, "tokens"}, "one too many")
	check(t, err, errPeeksWaiting)
	poll, err := q.add(tableID{site, "changes"}, "latest")
	must(t, err)

	peeks := q.take()
	if !slices.Contains(peeks, poll) {
		t.Error("the poll is not in the next query")
	}
	total := 0
	for ; len(peeks) > 0; peeks = q.take() {
		if total += len(peeks); len(peeks) > maxPeeksPerQuery {
			t.Errorf("a query has %d keys", len(peeks))
		}
	}
	if total != maxWaitingPeeks+1 {
		t.Errorf("%d keys were queried, want %d", total, maxWaitingPeeks+1)
	}
}

func TestPeeksShareOnlyQueriesThatHaveNotStarted(t *testing.T) {
	t.Parallel()
	q := newPeekQueue()
	add := func() *peek {
		p, err := q.add(tableID{site, table}, "key")
		must(t, err)
		return p
	}
	first := add()
	if add() != first || len(q.take()) != 1 {
		t.Error("two waiting callers did not share their key")
	}
	if add() == first {
		t.Error("a caller joined a query that had started")
	}
}

func TestPeekQueriesAreSpacedOut(t *testing.T) {
	t.Parallel()
	s := open(t, pgtest.Shared(t).Database(t), quiet)
	started := time.Now()
	var flood sync.WaitGroup
	for i := range 50 {
		flood.Go(func() {
			for range 20 {
				check(t, peekAt(t.Context(), s, strconv.Itoa(i)), storage.ErrNotFound)
			}
		})
	}
	flood.Wait()
	queries := s.peekPool.Stat().AcquireCount()
	// A slow machine only raises this bound.
	if most := 1 + int64(time.Since(started)/peekInterval); queries > most {
		t.Errorf("%d queries ran, want at most %d", queries, most)
	}
}

func TestPeekCallerLeavesAHungQuery(t *testing.T) {
	t.Parallel()
	cluster := pgtest.Shared(t)
	dsn, network := cluster.Database(t), cluster.Proxy(t)
	s := open(t, network.DSN(dsn), quiet)
	fillPool(t, s, 0)
	network.BlackHole()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	check(t, peekAt(ctx, s, "key"), context.DeadlineExceeded)
}
