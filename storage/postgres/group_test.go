package postgres

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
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

	outcome := make(chan error)
	must(t, other.Update(t.Context(), site, func(tx storage.Tx) error {
		go func() { outcome <- s.transact(t.Context(), g) }()
		eventually(t, func() error {
			err := tx.Put(table, "holder", []byte("revoked"))
			if queryInt(t, dsn, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'") == 0 {
				return errors.New("the group does not wait for the lock yet")
			}
			return err
		})
		return nil
	}))
	must(t, <-outcome)
	if runs != 3 || string(saw) != "revoked" || g.nextScoutDepth() != 2 {
		t.Errorf("%d runs, of which the last saw %q, and a next depth of %d; want one run after two scouts, the other node's write, and 2",
			runs, saw, g.nextScoutDepth())
	}
}
