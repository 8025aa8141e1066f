package bolt

import (
	"context"
	"crypto/sha256"
	"errors"
	"os"
	"sync"
	"testing"
	"testing/synctest"

	"go.etcd.io/bbolt"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func hashed(i int) string {
	sum := sha256.Sum256([]byte(numbered(i)))
	return string(sum[:])
}

// inOneBatch lines the writers up, in order, behind an Update that writes
// nothing, and calls beforeTurn once they all wait. It needs a synctest bubble.
func inOneBatch(t *testing.T, s *Store, beforeTurn func(), writers ...func()) {
	var group sync.WaitGroup
	_ = s.Update(t.Context(), site, func(storage.Tx) error {
		for _, writer := range writers {
			group.Go(writer)
			synctest.Wait()
		}
		beforeTurn()
		return nil
	})
	group.Wait()
}

func TestWaitingWritersShareOneCommit(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s := open(t, newPath(t))
		before := commits(t, s)
		ctx, cancel := context.WithCancel(t.Context())
		spoil := func(ctx context.Context, fail func() error) error {
			return s.Update(ctx, site, func(tx storage.Tx) error {
				check(t, errors.Join(tx.Delete(table, "first"), tx.Put(table, "spoiled", nil)), nil)
				return fail()
			})
		}
		inOneBatch(t, s, cancel,
			func() { check(t, put(t, s, "first", 0), nil) },
			func() { check(t, spoil(t.Context(), func() error { return os.ErrInvalid }), os.ErrInvalid) },
			func() { check(t, spoil(ctx, func() error { return nil }), context.Canceled) },
			func() {
				defer func() { _ = recover() }()
				t.Error("no panic, but:", spoil(t.Context(), func() error { panic("boom") }))
			},
			func() { check(t, put(t, s, "last", 1), nil) },
		)
		if got := commits(t, s) - before; got != 1 {
			t.Errorf("the batch took %d commits, want 1", got)
		}
		must(t, errors.Join(get(t, s, "first"), get(t, s, "last")))
		check(t, get(t, s, "spoiled"), storage.ErrNotFound)
	})
}

func TestBatchesAreBounded(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s := open(t, newPath(t))
		before := commits(t, s)
		var writers []func()
		for i := range maxBatch + 1 {
			writers = append(writers, func() { check(t, put(t, s, numbered(i), 1), nil) })
		}
		inOneBatch(t, s, func() {}, writers...)
		if got := commits(t, s) - before; got != 2 {
			t.Errorf("%d writers took %d commits, want 2", len(writers), got)
		}
	})
}

func TestUpdateThatChangesNothingDoesNotCommit(t *testing.T) {
	t.Parallel()
	s := open(t, newPath(t))
	before := commits(t, s)
	must(t, s.Update(t.Context(), site, func(tx storage.Tx) error { return tx.Delete(table, "absent") }))
	check(t, s.Update(t.Context(), site, func(tx storage.Tx) error {
		return errors.Join(tx.Put(table, "key", nil), os.ErrInvalid)
	}), os.ErrInvalid)
	if got := commits(t, s) - before; got != 0 {
		t.Errorf("got %d commits, want none", got)
	}
}

func TestPagesFillWell(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		key     func(int) string
		atLeast float64
	}{"ordered": {numbered, 0.85}, "hashed": {hashed, 0.55}} {
		s := open(t, newPath(t))
		fill(t, s, 4000, 50, tc.key)
		must(t, s.db.View(func(tx *bbolt.Tx) error {
			stats := tx.Bucket(appendBucketName(nil, site, table)).Stats()
			if got := float64(stats.LeafInuse) / float64(stats.LeafAlloc); got < tc.atLeast {
				t.Errorf("%s keys fill their pages to %.2f, want at least %.2f", name, got, tc.atLeast)
			}
			return nil
		}))
	}
}
