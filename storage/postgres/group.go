package postgres

import (
	"context"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/draft"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	// maxGroup bounds how many writers share a commit, and so how long the
	// first of them, and other nodes, wait for the rest.
	maxGroup = 128
	// A run gets at least one read further than the one before. After this
	// many, a function waits for its reads instead, which is sure to end.
	maxGuesses = 12
	// Only so many runs heed the site's habits, which stop one at its first
	// doubtful key. A sweep needs to name hundreds in one run.
	cautiousGuesses = 3
)

// group is the writers that share one transaction, and one hold of their site's lock.
type group struct {
	site    string
	queue   <-chan *writer
	habits  *draft.Habits
	writers []*writer

	// scoutDepth is how many runs each writer gets before the lock is asked for.
	scoutDepth int

	session *session
	draft   *draft.Draft
	waited  bool // for another node
}

// commitGroups serves a site's queue until the store closes.
func (s *Store) commitGroups(site string, queue <-chan *writer) {
	habits, scouting := new(draft.Habits), new(scouting)
	for {
		g := &group{site: site, queue: queue, habits: habits, scoutDepth: scouting.depth}
		select {
		case <-s.lifetime.Done():
			return
		case first := <-queue:
			g.writers = append(g.writers, first)
		}
		g.admit() // so that an outage fails all who wait, and not one at a time
		err := s.transact(s.lifetime, g)
		for _, w := range g.writers {
			if err != nil {
				w.err = err
			}
			close(w.done)
		}
		if err == nil {
			habits.Note(g.draft)
		}
		scouting.note(g, err)
	}
}

func (g *group) admit() {
	for len(g.writers) < maxGroup {
		select {
		case w := <-g.queue:
			g.writers = append(g.writers, w)
		default:
			return
		}
	}
}

// transact takes one round trip for the lock and the common keys, one for each
// round of guesses, and one for the commit.
func (s *Store) transact(ctx context.Context, g *group) (err error) {
	spans, err := s.scout(ctx, g)
	if err != nil {
		return err
	}
	spans = append(spans, g.habits.Common()...)
	var answers [][]storage.Entry
	g.session, err = s.beginChecked(ctx, func(b *pgx.Batch) {
		queueBeginWrite(b)
		b.Queue(lockSQL, schemaLock, siteLock, siteLockKey(g.site)).QueryRow(func(row pgx.Row) error { return row.Scan(&g.waited) })
		answers = queueFetch(b, g.site, spans)
	})
	if err != nil {
		return explainLockTimeout(err)
	}
	defer g.session.end()
	g.draft = draft.New(func(spans []draft.Span) ([][]storage.Entry, error) {
		batch := &pgx.Batch{}
		answers := queueFetch(batch, g.site, spans)
		return answers, g.session.send(batch)
	})
	g.draft.Learn(spans, answers)

	if g.scoutDepth == 0 {
		g.admit()
	}
	for pending := slices.Clone(g.writers); len(pending) > 0; {
		if pending, err = g.guess(g.runWaiting(pending)); err != nil {
			return err
		}
	}
	return commit(g.session, g.site, g.draft.Writes())
}

// runWaiting runs the writers that may not guess, and returns the others.
func (g *group) runWaiting(writers []*writer) (others []*writer) {
	for _, w := range writers {
		if w.guesses > 0 {
			others = append(others, w)
		} else if w.decide() {
			ended := make(chan struct{})
			w.turn <- func() {
				defer close(ended)
				w.err = g.draft.Run(g.keepingAlive(w.fn))
			}
			<-ended
		}
	}
	return others
}

// guess runs each writer once, and returns those that must run again.
func (g *group) guess(writers []*writer) (again []*writer, err error) {
	ran := g.runGuesses(g.draft, writers)
	if err := g.draft.Fetch(); err != nil {
		return nil, err
	}
	for _, w := range ran {
		if w.guess != nil && g.draft.Settle(w.guess, w.decide) {
			w.err = w.guess.Err
		} else {
			again = append(again, w)
		}
	}
	if len(again) > 0 {
		// The rest may have failed only because they built on its writes.
		again = append(again[1:], again[0])
	}
	return again, nil
}

// runGuesses runs each writer once on d, and returns those that have not left.
func (g *group) runGuesses(d *draft.Draft, writers []*writer) (ran []*writer) {
	for len(writers) > 0 {
		// A function that calls runtime.Goexit ends only this goroutine.
		var running sync.WaitGroup
		running.Go(func() {
			for len(writers) > 0 {
				w := writers[0]
				writers = writers[1:]
				w.whileUndecided(func() {
					ran = append(ran, w)
					g.guessOnce(d, w)
				})
			}
		})
		running.Wait()
	}
	return ran
}

func (g *group) guessOnce(d *draft.Draft, w *writer) {
	var habits *draft.Habits
	if maxGuesses-w.guesses < cautiousGuesses {
		habits = g.habits
	}
	w.guesses, w.guess = w.guesses-1, nil
	if w.guess = d.Guess(g.keepingAlive(w.fn), habits); w.guess.Unsure {
		w.unsure++
	}
}

// keepingAlive shows the database that a long stretch of work in memory is not
// a node that has vanished.
func (g *group) keepingAlive(fn func(storage.Tx) error) func(storage.Tx) error {
	if g.session == nil {
		return fn // no lock is held
	}
	return func(tx storage.Tx) error {
		g.session.keepAlive()
		return fn(busyTx{tx, g.session})
	}
}

type busyTx struct {
	storage.Tx
	session *session
}

func (b busyTx) Put(table, key string, value []byte) error {
	err := b.Tx.Put(table, key, value)
	if err == nil {
		b.session.keepAlive()
	}
	return err
}
