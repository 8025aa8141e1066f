package postgres

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/draft"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	// lateRounds is for how many rounds after the first a scouting group takes in writers.
	lateRounds = 1
	// A scout can take so long that the lock is free, though another node still
	// writes. So this many groups scout after one that waited.
	scoutedGroups = 8
)

// scouting is whether a site's next group scouts, and how far.
type scouting struct{ depth, groupsLeft int }

func (s *scouting) note(g *group, err error) {
	if s.depth, s.groupsLeft = 0, max(0, s.groupsLeft-1); g.waited {
		s.groupsLeft = scoutedGroups
	}
	if err != nil || s.groupsLeft == 0 {
		return
	}
	for _, w := range g.writers {
		s.depth = max(s.depth, min(w.unsure, cautiousGuesses))
	}
}

// scout finds out which records a group reads, in time that it would otherwise
// spend waiting for another node's lock. Only their keys are kept, to be fetched
// in the same round trip as the lock: no run here counts.
func (s *Store) scout(ctx context.Context, g *group) ([]draft.Span, error) {
	if g.scoutDepth == 0 {
		return nil, nil
	}
	sketch := draft.New(func(spans []draft.Span) (answers [][]storage.Entry, _ error) {
		session, err := s.beginChecked(ctx, func(b *pgx.Batch) {
			b.Queue(writeSettings)
			answers = queueFetch(b, g.site, spans)
		})
		if err == nil {
			session.end()
		}
		return answers, err
	})
	var pending []*writer
	for round, taken := 0, 0; round <= lateRounds || len(pending) > 0; round++ {
		if err := sketch.Fetch(); err != nil {
			return nil, err
		}
		if round <= lateRounds {
			g.admit()
			pending, taken = append(pending, g.writers[taken:]...), len(g.writers)
		}
		pending = g.scoutOnce(sketch, pending)
	}
	return sketch.Asked(), nil
}

// scoutOnce runs the writers that may guess, and returns those that another run would take further.
func (g *group) scoutOnce(sketch *draft.Draft, writers []*writer) []*writer {
	defer sketch.Forget() // or a writer's next run would find its own writes
	ran := g.runGuesses(sketch, slices.DeleteFunc(writers, func(w *writer) bool { return w.guesses == 0 }))
	return slices.DeleteFunc(ran, func(w *writer) bool { return w.guess == nil || !w.guess.Unsure || w.unsure >= g.scoutDepth })
}
