package postgres

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/draft"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func TestAGroupSharesItsRoundTrips(t *testing.T) {
	t.Parallel()
	cluster := pgtest.Shared(t)
	network := cluster.Proxy(t)
	s := open(t, network.DSN(cluster.Database(t)), quiet)
	// Each follows a token to its holder, and issues another.
	refresh := func(token string) func(storage.Tx) error {
		return func(tx storage.Tx) error {
			holder, err := tx.Get(table, token)
			if err == nil {
				_, err = tx.Get(table, string(holder))
			}
			if err != nil {
				return err
			}
			next := rand.Text()
			if _, err := tx.Get(table, next); !errors.Is(err, storage.ErrNotFound) {
				return os.ErrExist
			}
			return errors.Join(tx.Delete(table, token), tx.Put(table, next, holder))
		}
	}
	must(t, s.Update(t.Context(), site, func(tx storage.Tx) (err error) {
		for i := range maxGroup + 1 {
			err = errors.Join(err, tx.Put(table, fmt.Sprint("token", i), fmt.Append(nil, i)), tx.Put(table, fmt.Sprint(i), nil))
		}
		return err
	}))
	must(t, s.Speculate(t.Context(), site, refresh(fmt.Sprint("token", maxGroup)))) // describes each statement

	g := &group{site: site, habits: new(draft.Habits)}
	for i := range maxGroup {
		w := newWriter(refresh(fmt.Sprint("token", i)), maxGuesses)
		g.writers = append(g.writers, w)
		go func() { _ = w.serve(t.Context()) }()
	}
	before, began := network.RoundTrips(), time.Now()
	must(t, s.transact(t.Context(), g))
	// The lock, the tokens, their holders, the new keys and the commit. A slow machine adds signs of life.
	if got, most := network.RoundTrips()-before, 5+int(time.Since(began)/maxSilence); got > most {
		t.Errorf("%d writers took %d round trips, want at most %d", maxGroup, got, most)
	}
	for _, w := range g.writers {
		check(t, w.err, nil)
	}
}

func TestAGroupScoutsWhileAnotherNodeHasTheLock(t *testing.T) {
	t.Parallel()
	dsn := pgtest.Shared(t).Database(t)
	s, other := open(t, dsn, quiet), open(t, dsn, quiet)
	must(t, s.Update(t.Context(), site, func(tx storage.Tx) error {
		return errors.Join(tx.Put(table, "token", []byte("holder")), tx.Put(table, "holder", []byte("live")))
	}))
	var runs int
	var saw []byte
	g := &group{site: site, habits: new(draft.Habits), scoutDepth: 2}
	g.writers = append(g.writers, newWriter(func(tx storage.Tx) error {
		runs++
		holder, err := tx.Get(table, "token")
		if err == nil {
			saw, err = tx.Get(table, string(holder))
		}
		return err
	}, maxGuesses))

	whileWaiting(t, s, other, dsn, g, func(tx storage.Tx) error { return tx.Put(table, "holder", []byte("revoked")) })
	if runs != 3 || string(saw) != "revoked" {
		t.Errorf("%d runs, of which the last saw %q; want one run after two scouts, and the other node's write", runs, saw)
	}

	var next scouting
	for i := range scoutedGroups + 1 {
		if next.note(g, nil); (next.depth == 2) != (i < scoutedGroups) {
			t.Errorf("%d groups after the one that waited, the next scouts to depth %d", i, next.depth)
		}
		g.waited = false
	}
}

func TestWhatAScoutFoundAbsentIsReadAgainWithTheLock(t *testing.T) {
	t.Parallel()
	dsn := pgtest.Shared(t).Database(t)
	s, other := open(t, dsn, quiet), open(t, dsn, quiet)
	spend := func(tx storage.Tx) error {
		if _, err := tx.Get(table, "jti"); !errors.Is(err, storage.ErrNotFound) {
			return os.ErrExist
		}
		return tx.Put(table, "jti", nil)
	}
	runs := 0
	g := &group{site: site, habits: new(draft.Habits), scoutDepth: 1}
	g.writers = append(g.writers, newWriter(func(tx storage.Tx) error { runs++; return spend(tx) }, maxGuesses))

	whileWaiting(t, s, other, dsn, g, spend)
	if check(t, g.writers[0].err, os.ErrExist); runs != 2 {
		t.Errorf("%d runs, want the scout and one more", runs)
	}
}

// whileWaiting has s transact a group, which waits for the lock until the other node commits fn.
func whileWaiting(t *testing.T, s, other *Store, dsn string, g *group, fn func(storage.Tx) error) {
	outcome := make(chan error)
	must(t, other.Update(t.Context(), site, func(tx storage.Tx) error {
		go func() { outcome <- s.transact(t.Context(), g) }()
		eventually(t, func() error {
			must(t, tx.Put(table, "sign of life", nil))
			if queryInt(t, dsn, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'") == 0 {
				return errors.New("the group does not wait for the lock yet")
			}
			return nil
		})
		return fn(tx)
	}))
	must(t, <-outcome)
}

func TestAScoutDoesNotTripOverItsOwnWrites(t *testing.T) {
	t.Parallel()
	s := open(t, pgtest.Shared(t).Database(t), quiet)
	must(t, s.Update(t.Context(), site, func(tx storage.Tx) error { return tx.Put(table, "subject", []byte("holder")) }))
	g := &group{site: site, habits: new(draft.Habits), scoutDepth: 2}
	g.writers = append(g.writers, newWriter(func(tx storage.Tx) error {
		holder, err := tx.Get(table, "subject")
		if err != nil {
			return tx.Put(table, "subject", []byte("made up"))
		}
		_, err = tx.Get(table, string(holder))
		return err
	}, maxGuesses))
	spans, err := s.scout(t.Context(), g)
	if must(t, err); !slices.ContainsFunc(spans, func(span draft.Span) bool { return span.From == "holder" }) {
		t.Errorf("the scout asks for %v", spans)
	}
}
