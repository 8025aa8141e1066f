package postgres

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/draft"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/patience"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// queueTimeout keeps writers from waiting for ever behind others that are each
// running into a timeout.
const queueTimeout = 5 * time.Second

var errWritersWaiting = errors.New("earlier writes to this site did not finish in time")

// Update implements [storage.Store]. Writers that arrive during a commit share
// the next one. Each key that fn reads can cost a round trip under the site's
// lock, and if fn stands still for two seconds the transaction fails.
//
// If the commit fails, all who share it get that error, even in place of fn's
// own, which may rest on a neighbour's write that never happened.
func (s *Store) Update(ctx context.Context, site string, fn func(storage.Tx) error) error {
	return s.write(ctx, site, fn, 0)
}

// Speculate implements [storage.Speculator]. The functions that share a commit
// share their reads too, so that a few round trips serve any number of them.
func (s *Store) Speculate(ctx context.Context, site string, fn func(storage.Tx) error) error {
	return s.write(ctx, site, fn, maxGuesses)
}

// writer is one call of Update or Speculate.
type writer struct {
	fn      func(storage.Tx) error
	guesses int          // how many more runs may guess
	unsure  int          // how many have lacked a record
	guess   *draft.Guess // the last, unless it did not return

	// turn hands the caller a run that is sure to count, since a panic in it
	// belongs on the caller's goroutine.
	turn chan func()

	mu sync.Mutex // guards decided, and is held while fn guesses
	// decided is set by the group to make a run count, or by the caller to
	// leave. Only the first succeeds.
	decided bool

	done chan struct{} // closed once err is final
	err  error
}

func newWriter(fn func(storage.Tx) error, guesses int) *writer {
	return &writer{fn: fn, guesses: guesses, turn: make(chan func()), done: make(chan struct{})}
}

func (s *Store) write(ctx context.Context, site string, fn func(storage.Tx) error, guesses int) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	w := newWriter(fn, guesses)
	queueing, cancel := patience.WithTimeout(ctx, queueTimeout)
	defer cancel()
	select {
	case s.queueOf(site) <- w:
		cancel()
		return w.serve(ctx)
	case <-queueing.Done():
		return cmp.Or(ctx.Err(), databaseError(errWritersWaiting))
	}
}

// serve waits for the writer's outcome, and takes its turn if it gets one.
func (w *writer) serve(ctx context.Context) error {
	for cancelled := ctx.Done(); ; {
		select {
		case turn := <-w.turn:
			turn()
		case <-w.done:
			return w.err
		case <-cancelled:
			if w.decide() {
				return ctx.Err()
			}
			cancelled = nil // the caller must not go on before a commit that it is part of
		}
	}
}

func (w *writer) decide() (first bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	first, w.decided = !w.decided, true
	return first
}

// whileUndecided keeps the caller from leaving during work, which it skips if
// the caller has left.
func (w *writer) whileUndecided(work func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.decided {
		work()
	}
}

// queues lines up this node's writers by site, so that only one connection for
// each waits for its lock.
type queues struct {
	mu     sync.Mutex // guards bySite
	bySite map[string]chan *writer
}

func (s *Store) queueOf(site string) chan<- *writer {
	s.queues.mu.Lock()
	defer s.queues.mu.Unlock()
	queue := s.queues.bySite[site]
	if queue == nil {
		queue = make(chan *writer)
		s.queues.bySite[site] = queue
		s.background.Go(func() { s.commitGroups(site, queue) })
	}
	return queue
}
