package draft

import (
	"errors"
	"fmt"
	"hash/fnv"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

var errRefused = errors.New("refused by the test")

// plain is the simplest store there is.
type plain map[Key]string

func (p plain) Get(table, key string) ([]byte, error) {
	if value, ok := p[Key{table, key}]; ok {
		return []byte(value), nil
	}
	return nil, storage.ErrNotFound
}

func (p plain) Scan(table, from, to string, limit int) (entries []storage.Entry, _ error) {
	var keys []string
	for k := range p {
		if k.Table == table && k.Key >= from && (to == "" || k.Key < to) {
			keys = append(keys, k.Key)
		}
	}
	slices.Sort(keys)
	for _, key := range keys[:max(0, min(limit, len(keys)))] {
		entries = append(entries, storage.Entry{Key: key, Value: []byte(p[Key{table, key}])})
	}
	return entries, nil
}

func (p plain) Put(table, key string, value []byte) error {
	p[Key{table, key}] = string(value)
	return nil
}

func (p plain) Delete(table, key string) error {
	delete(p, Key{table, key})
	return nil
}

// draft returns a draft of p that counts its fetches.
func (p plain) draft(fetches *int) *Draft {
	return New(func(spans []Span) (answers [][]storage.Entry, _ error) {
		*fetches++
		for _, s := range spans {
			entries, _ := p.Scan(s.Table, s.From, s.To, s.Limit)
			answers = append(answers, entries)
		}
		return answers, nil
	})
}

// program is a transaction in which each call depends on all answers before it.
type program struct {
	seed uint64
	saw  uint64 // a hash of its last run's answers
}

func (p *program) run(tx storage.Tx) error {
	p.saw = p.seed
	for range 1 + p.seed%8 {
		random := rand.New(rand.NewPCG(p.saw, 0))
		key := func() string { return []string{"a", "a\x00", "b", "c", "d", "e", "\xff"}[random.IntN(7)] }
		table, answer := []string{"left", "right"}[random.IntN(2)], fnv.New64a()
		switch fmt.Fprint(answer, p.saw); random.IntN(6) {
		case 0, 1:
			_ = tx.Put(table, key(), []byte([]string{"", "1", "2"}[random.IntN(3)]))
		case 2:
			_ = tx.Delete(table, key())
		case 3:
			value, err := tx.Get(table, key())
			fmt.Fprint(answer, string(value), err)
		default:
			entries, _ := tx.Scan(table, key(), []string{"", key()}[random.IntN(2)], random.IntN(4))
			fmt.Fprint(answer, entries)
		}
		p.saw = answer.Sum64()
	}
	return []error{nil, nil, nil, errRefused}[p.saw>>20%4]
}

func TestRunsThatCountHaveASerialOrder(t *testing.T) {
	random, stored := rand.New(rand.NewPCG(1, 2)), plain{}
	for range 500 {
		d, serial := stored.draft(new(int)), maps.Clone(stored)
		counts := func(p *program, got error) {
			alone, after := program{seed: p.seed}, maps.Clone(serial)
			if err := alone.run(after); !errors.Is(got, err) || alone.saw != p.saw {
				t.Fatalf("program %d saw something that it does not see when it runs alone", p.seed)
			} else if err == nil {
				serial = after
			}
		}
		pending := make([]*program, 1+random.IntN(10))
		for i := range pending {
			pending[i] = &program{seed: random.Uint64()}
		}
		for len(pending) > 0 {
			if waiting := (&program{seed: random.Uint64()}); random.IntN(4) == 0 {
				counts(waiting, d.Run(waiting.run))
			}
			var guesses []*Guess
			for _, p := range pending {
				guesses = append(guesses, d.Guess(p.run, []*Habits{nil, {usuallyFound: map[string]bool{"left": true}}}[random.IntN(2)]))
			}
			if err := d.Fetch(); err != nil {
				t.Fatal(err)
			}
			var again []*program
			for i, p := range pending {
				if d.Settle(guesses[i], func() bool { return random.IntN(10) > 0 }) {
					counts(p, guesses[i].Err)
				} else {
					again = append(again, p)
				}
			}
			pending = again
		}
		for key, value := range d.Writes() {
			if stored[key] = string(value); value == nil {
				delete(stored, key)
			}
		}
		if !maps.Equal(stored, serial) {
			t.Fatalf("the draft leaves %q, and the same runs one by one %q", stored, serial)
		}
	}
}

func TestNewRecordsNeedOneRunAndOneFetch(t *testing.T) {
	fetches := 0
	d := plain{{"counts", "all"}: "x"}.draft(&fetches)
	d.Learn([]Span{Key{"counts", "all"}.span()}, [][]storage.Entry{{{Key: "all", Value: []byte("x")}}})
	var guesses []*Guess
	for i := range 50 {
		guesses = append(guesses, d.Guess(func(tx storage.Tx) error {
			if _, err := tx.Get("things", fmt.Sprint(i)); err == nil {
				return errRefused
			}
			count, err := tx.Get("counts", "all")
			return errors.Join(err, tx.Put("things", fmt.Sprint(i), nil), tx.Put("counts", "all", slices.Concat(count, []byte("x"))))
		}, nil))
	}
	if err := d.Fetch(); err != nil || slices.ContainsFunc(guesses, func(g *Guess) bool { return !d.Settle(g, func() bool { return true }) }) {
		t.Fatalf("not all were settled (%v)", err)
	}
	if writes := maps.Collect(d.Writes()); fetches != 1 || len(writes) != 51 || len(writes[Key{"counts", "all"}]) != 51 {
		t.Errorf("got %d fetches and the writes %q; want one fetch, 50 things and their count", fetches, writes)
	}
}

func TestAFailedFetchFailsARunThatIgnoresIt(t *testing.T) {
	d := New(func([]Span) ([][]storage.Entry, error) { return nil, errRefused })
	err := d.Run(func(tx storage.Tx) error {
		_ = tx.Put("things", "before", nil)
		_, _ = tx.Get("things", "key")
		return nil
	})
	if writes := maps.Collect(d.Writes()); !errors.Is(err, errRefused) || len(writes) > 0 {
		t.Errorf("got %v and the writes %q, want the fetch's error and none", err, writes)
	}
}

func TestHabits(t *testing.T) {
	var habits Habits
	stored := plain{}
	read := func(keys ...Key) {
		d := stored.draft(new(int))
		_ = d.Run(func(tx storage.Tx) error {
			for _, key := range keys {
				_, _ = tx.Get(key.Table, key.Key)
			}
			return nil
		})
		habits.Note(d)
	}
	counter := Key{"counts", "all"}
	keys := []Key{counter}
	for i := range usualLead {
		stored[Key{"old", fmt.Sprint(i)}] = ""
		keys = append(keys, Key{"old", fmt.Sprint(i)}, Key{"new", fmt.Sprint(i)})
	}
	read(counter, Key{"old", "once"})
	read(keys...)
	if !slices.Equal(habits.Common(), []Span{counter.span()}) {
		t.Errorf("the common keys are %v, want only the counter", habits.Common())
	}
	for table, want := range map[string]error{"old": errNotFetched, "new": storage.ErrNotFound} {
		got := stored.draft(new(int)).Guess(func(tx storage.Tx) error {
			_, err := tx.Get(table, "another")
			return err
		}, &habits).Err
		if !errors.Is(got, want) {
			t.Errorf("a guess in the table %s gave %v, want %v", table, got, want)
		}
	}
}
