package storagetest

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func testOwnWrites(t *testing.T, s subject) {
	save(t, s.a, pair{"a", "old"}, pair{"b", "old"}, pair{"c", "old"})
	want := []pair{{"b", "new"}, {"c", "again"}, {"d", "new"}}
	update(t, s.b, func(tx storage.Tx) error {
		wantValue(t, tx, "a", "old")
		wantValue(t, tx, "b", "old")
		wantMissing(t, tx, "d")
		err := errors.Join(
			tx.Delete(table, "a"), tx.Delete(table, "c"), tx.Delete(table, "never"),
			put(tx, want...), put(tx, pair{"e", "brief"}), tx.Delete(table, "e"),
		)
		wantMissing(t, tx, "a")
		wantMissing(t, tx, "e")
		wantTable(t, tx, want...)
		wantScan(t, tx, "", "", 1, want[0])
		return err
	})
	wantStored(t, s.a, want...)
}

func testRollback(t *testing.T, s subject) {
	before := []pair{{"changed", "old"}, {"deleted", "old"}, {"empty", ""}}
	save(t, s.a, before...)
	failAfterWriting := func(fail func() error) error {
		return s.a.Update(t.Context(), site, func(tx storage.Tx) error {
			after := []pair{{"added", "new"}, {"changed", "twice"}, {"empty", "full"}}
			wantErr(t, "writing", errors.Join(put(tx, pair{"changed", "once"}), put(tx, after...), tx.Delete(table, "deleted")), nil)
			wantTable(t, tx, after...)
			return fail()
		})
	}
	boom := func() error { panic("boom") }

	wantErr(t, "Update", failAfterWriting(func() error { return errRefused }), errRefused)
	wantErr(t, "View", s.a.View(t.Context(), site, func(storage.Reader) error { return errRefused }), errRefused)
	if got := panicText(func() { _ = failAfterWriting(boom) }); got != "boom" {
		t.Errorf("Update passed on the panic %q, want boom", got)
	}
	if got := panicText(func() { view(t, s.a, func(storage.Reader) { _ = boom() }) }); got != "boom" {
		t.Errorf("View passed on the panic %q, want boom", got)
	}
	var exiting sync.WaitGroup
	exiting.Go(func() { _ = failAfterWriting(func() error { runtime.Goexit(); return nil }) })
	exiting.Wait()

	save(t, s.b, pair{"later", "new"})
	wantStored(t, s.a, append(before, pair{"later", "new"})...)
}

func testSnapshot(t *testing.T, s subject) {
	old := []pair{{"a", "old"}, {"b", "old"}}
	save(t, s.a, old...)
	finish := holdUpdate(t, s.b, pair{"a", "new"})
	view(t, s.a, func(r storage.Reader) {
		// The snapshot dates from before fn, not from its first read.
		finish()
		wantTable(t, r, old...)
		update(t, s.b, func(tx storage.Tx) error {
			return errors.Join(tx.Delete(table, "b"), put(tx, pair{"c", "new"}))
		})
		wantTable(t, r, old...)
		wantMissing(t, r, "c")
	})
	wantStored(t, s.a, pair{"a", "new"}, pair{"c", "new"})
}

func testUseAfterEnd(t *testing.T, s subject) {
	var leakedTx storage.Tx
	var leakedReader storage.Reader
	update(t, s.a, func(tx storage.Tx) error {
		leakedTx = tx
		return put(tx, pair{"a", "1"})
	})
	view(t, s.a, func(r storage.Reader) { leakedReader = r })
	for _, r := range []storage.Reader{leakedTx, leakedReader} {
		_, getErr := r.Get(table, "a")
		_, scanErr := r.Scan(table, "", "", 1)
		if getErr == nil || errors.Is(getErr, storage.ErrNotFound) || scanErr == nil {
			t.Errorf("after the end, Get gave %v and Scan %v; want failures", getErr, scanErr)
		}
	}
	if put(leakedTx, pair{"late", "1"}) == nil || leakedTx.Delete(table, "a") == nil {
		t.Error("a write after the end succeeded")
	}
	save(t, s.a, pair{"b", "2"})
	wantStored(t, s.b, pair{"a", "1"}, pair{"b", "2"})
}

func testReopen(t *testing.T, s subject) {
	save(t, s.a, pair{"deleted", "1"}, pair{"empty", ""}, pair{"kept", "2"})
	update(t, s.b, func(tx storage.Tx) error { return tx.Delete(table, "deleted") })
	wantErr(t, "Close", errors.Join(s.a.Close(), s.b.Close()), nil)
	wantStored(t, s.open(), pair{"empty", ""}, pair{"kept", "2"})
}

func testClose(t *testing.T, s subject) {
	save(t, s.a, pair{"a", "1"})
	finish := holdUpdate(t, s.a, pair{"b", "2"})
	closed := make(chan error, 1)
	view(t, s.a, func(r storage.Reader) {
		go func() { closed <- s.a.Close() }()
		for s.a.View(t.Context(), site, func(storage.Reader) error { return nil }) == nil {
			time.Sleep(time.Millisecond)
		}
		finish()
		wantTable(t, r, pair{"a", "1"})
		if len(closed) > 0 {
			t.Error("Close returned while a View was running")
		}
	})
	wantErr(t, "Close", <-closed, nil)
	wantRefused(t.Context(), t, s.a, storage.ErrClosed)
	wantStored(t, s.open(), pair{"a", "1"}, pair{"b", "2"})
}

func testCancelledBeforeCall(t *testing.T, s subject) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for range 20 { // a select between ready channels picks at random
		wantRefused(ctx, t, s.a, context.Canceled)
	}
}

func testCancelledWhileWaiting(t *testing.T, s subject) {
	finish := holdUpdate(t, s.a, pair{"first", "1"})
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	wantErr(t, "Update", s.b.Update(ctx, site, func(storage.Tx) error {
		t.Error("a second writer ran beside the first")
		return nil
	}), context.DeadlineExceeded)
	finish()
	save(t, s.b, pair{"third", "3"})
	wantStored(t, s.a, pair{"first", "1"}, pair{"third", "3"})
}

// wantRefused checks that transactions fail without running their function.
func wantRefused(ctx context.Context, t *testing.T, store storage.Store, want error) {
	t.Helper()
	ran := func(storage.Reader) error {
		t.Error("the function ran")
		return nil
	}
	wantErr(t, "View", store.View(ctx, site, ran), want)
	wantErr(t, "Update", store.Update(ctx, site, func(tx storage.Tx) error { return ran(tx) }), want)
}
