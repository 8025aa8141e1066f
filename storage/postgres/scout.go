package postgres

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/draft"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// lateRounds is for how many rounds a scouting group still takes in writers.
const lateRounds = 2

// scout finds out which records a group reads, in time that it would otherwise
// spend waiting for another node's lock. Only their keys are kept, to be fetched
// with the lock: no run here counts.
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
	for round := range g.scoutDepth + lateRounds {
		if round <= lateRounds {
			g.admit()
		}
		g.runGuesses(sketch, slices.DeleteFunc(slices.Clone(g.writers), func(w *writer) bool {
			return w.guesses <= maxGuesses-g.scoutDepth
		}))
		if err := sketch.Fetch(); err != nil {
			return nil, err
		}
	}
	return sketch.Found(), nil
}

// nextScoutDepth is zero unless another node is writing too. Runs that give up
// at a missing record are cheap, and then worth making ahead.
func (g *group) nextScoutDepth() int {
	if !g.waited {
		return 0
	}
	return min(g.depth, cautiousGuesses)
}
