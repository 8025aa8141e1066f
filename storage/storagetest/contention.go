package storagetest

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const racers = 24

// count reads a counter, which starts at zero.
func count(r storage.Reader, key string) (int, error) {
	value, err := r.Get(table, key)
	if errors.Is(err, storage.ErrNotFound) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(string(value))
}

func increment(tx storage.Tx, key string) error {
	n, err := count(tx, key)
	if err != nil {
		return err
	}
	return put(tx, pair{key, strconv.Itoa(n + 1)})
}

// testCounter finds lost updates, functions that run twice and torn reads.
func testCounter(t *testing.T, s subject) {
	const rounds = 5
	var runs, acknowledged atomic.Int64
	s.race(racers, func(_ int, store storage.Store) {
		for range rounds {
			update(t, store, func(tx storage.Tx) error {
				runs.Add(1)
				return errors.Join(increment(tx, "left"), increment(tx, "right"))
			})
			atLeast := int(acknowledged.Add(1))
			view(t, store, func(r storage.Reader) {
				left, err := count(r, "left")
				if err != nil || left < atLeast {
					t.Errorf("a View counts %d (%v) after %d updates returned", left, err, atLeast)
				}
				wantValue(t, r, "right", strconv.Itoa(left))
			})
		}
	})
	if got := runs.Load(); got != racers*rounds && !s.repeats {
		t.Errorf("%d functions ran for %d updates", got, racers*rounds)
	}
	total := strconv.Itoa(racers * rounds)
	wantStored(t, s.a, pair{"left", total}, pair{"right", total})
}

// testClaimOnce races for an absent key, and for an empty range, where row
// locks alone would let several writers win.
func testClaimOnce(t *testing.T, s subject) {
	claims := map[string]func(tx storage.Tx, racer int) error{
		"key": func(tx storage.Tx, _ int) error {
			if _, err := tx.Get(table, "key"); !errors.Is(err, storage.ErrNotFound) {
				return errors.Join(err, errRefused)
			}
			return put(tx, pair{"key", ""})
		},
		"range": func(tx storage.Tx, racer int) error {
			if entries, err := tx.Scan(table, "range/", "range0", 1); err != nil || len(entries) > 0 {
				return errors.Join(err, errRefused)
			}
			return put(tx, pair{fmt.Sprint("range/", racer), ""})
		},
	}
	for name, claim := range claims {
		var winners atomic.Int64
		s.race(racers, func(i int, store storage.Store) {
			err := store.Update(t.Context(), site, func(tx storage.Tx) error { return claim(tx, i) })
			if err == nil {
				winners.Add(1)
			} else {
				wantErr(t, "a loser's Update", err, errRefused)
			}
		})
		if got := winners.Load(); got != 1 {
			t.Errorf("%d writers won the %s, want 1", got, name)
		}
	}
}

// testFailingNeighbours mixes writers that succeed, fail and panic.
func testFailingNeighbours(t *testing.T, s subject) {
	key := func(i int) string { return fmt.Sprintf("racer%02d", i) }
	s.race(racers, func(i int, store storage.Store) {
		outcome := []error{nil, errRefused, nil}[i%3]
		wantPanic := []string{"", "", "boom"}[i%3]
		got := panicText(func() {
			wantErr(t, key(i), store.Update(t.Context(), site, func(tx storage.Tx) error {
				err := errors.Join(increment(tx, "count"), put(tx, pair{key(i), ""}))
				if wantPanic != "" {
					panic(wantPanic)
				}
				return errors.Join(err, outcome)
			}), outcome)
		})
		if got != wantPanic {
			t.Errorf("%s got the panic %q, want %q", key(i), got, wantPanic)
		}
	})
	want := []pair{{"count", strconv.Itoa(racers / 3)}}
	for i := 0; i < racers; i += 3 {
		want = append(want, pair{key(i), ""})
	}
	wantStored(t, s.b, want...)
}

// testChain has each writer follow a list to its end and add to it, so that each
// read depends on the one before, and on the other writers.
func testChain(t *testing.T, s subject) {
	const head = "head"
	walk := func(r storage.Reader) (last string, length int, err error) {
		for last = head; ; length++ {
			next, err := r.Get(table, last)
			if err != nil || len(next) == 0 {
				return last, length, err
			}
			last = string(next)
		}
	}
	save(t, s.a, pair{head, ""})
	for round := 1; round <= 2; round++ {
		s.race(racers, func(_ int, store storage.Store) {
			update(t, store, func(tx storage.Tx) error {
				last, _, err := walk(tx)
				if err != nil {
					panic(err) // harmless in a run that does not count
				}
				added := rand.Text()
				return put(tx, pair{last, added}, pair{added, ""})
			})
		})
		view(t, s.b, func(r storage.Reader) {
			if _, length, err := walk(r); err != nil || length != round*racers {
				t.Errorf("the list has %d links (%v), want %d", length, err, round*racers)
			}
		})
	}
}
