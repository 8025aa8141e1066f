package draft

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

var (
	errEnded      = errors.New("the transaction has ended")
	errNotFetched = errors.New("the record has not been fetched yet")
)

// Run runs fn after all runs that count so far, and fetches what it reads. Its
// writes count unless it fails. Guesses that were not settled are forgotten.
func (d *Draft) Run(fn func(storage.Tx) error) error {
	d.Forget()
	tx := &tx{draft: d}
	defer func() {
		tx.end()
		d.Forget()
	}()
	err := fn(tx)
	if err = cmp.Or(err, d.err); err == nil {
		d.settled = len(d.journal)
	}
	return err
}

// Guess is a run that does not count yet.
type Guess struct {
	// Err is what the function returned.
	Err error
	// Unsure means that it read something that had not been fetched.
	Unsure bool

	calls []call
	// void means that a read failed or the function panicked.
	void bool
}

// call is a Get or a Scan with its answer, or a write.
type call struct {
	key     Key
	value   []byte
	isWrite bool
	scan    *scan
}

type scan struct {
	span    Span
	entries []storage.Entry
}

// Guess runs fn after all earlier runs, and fetches nothing. With habits, a read
// fails where the guess would probably be wrong, which spares fn the rest of its
// work. Such a run is never settled, nor is one that panics, as one may that
// misses a record.
func (d *Draft) Guess(fn func(storage.Tx) error, habits *Habits) (g *Guess) {
	g = new(Guess)
	tx, before := &tx{draft: d, guess: g, habits: habits}, len(d.journal)
	defer func() {
		if recover() != nil { // Run lets it through, if it happens there too
			g.void = true
		}
		if tx.end(); g.Err != nil || g.void {
			d.undoTo(before)
		}
	}()
	g.Err = fn(tx)
	return g
}

// Settle makes a guess count, if its reads give the same answers after the runs
// that count so far, and if wanted then agrees. Its writes count unless it failed.
func (d *Draft) Settle(g *Guess, wanted func() bool) bool {
	d.Forget()
	counts := !g.void && d.replay(g.calls) && wanted()
	if counts && g.Err == nil {
		d.settled = len(d.journal)
	}
	d.Forget()
	return counts
}

// Forget takes back the writes of the guesses that were not settled.
func (d *Draft) Forget() { d.undoTo(d.settled) }

// replay makes a run's calls again, and reports whether each answer is certain
// and the same.
func (d *Draft) replay(calls []call) bool {
	for _, c := range calls {
		switch {
		case c.isWrite:
			d.set(c.key, c.value)
		case c.scan != nil:
			if entries, sure := d.scan(c.scan.span); !sure || !slices.EqualFunc(entries, c.scan.entries, sameEntry) {
				return false
			}
		default:
			if value, sure := d.get(c.key); !sure || !sameValue(value, c.value) {
				return false
			}
		}
	}
	return true
}

func sameEntry(a, b storage.Entry) bool { return a.Key == b.Key && bytes.Equal(a.Value, b.Value) }

func sameValue(a, b []byte) bool { return (a == nil) == (b == nil) && bytes.Equal(a, b) }

// present keeps an empty value from being taken for none.
func present(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}

// tx is the [storage.Tx] of one run.
type tx struct {
	draft  *Draft // nil once the run has ended
	guess  *Guess // nil in a run that fetches
	habits *Habits
}

func (t *tx) end() { t.draft = nil }

func (t *tx) failure() error {
	if t.draft == nil {
		return errEnded
	}
	return t.draft.err
}

func (t *tx) note(c call, sure bool) {
	if t.guess != nil {
		t.guess.calls, t.guess.Unsure = append(t.guess.calls, c), t.guess.Unsure || !sure
	}
}

func (t *tx) Get(table, key string) ([]byte, error) {
	if err := t.failure(); err != nil {
		return nil, err
	}
	id := Key{table, key}
	t.draft.read[id] = struct{}{}
	value, sure := t.draft.get(id)
	if !sure && t.guess == nil {
		if err := t.draft.Fetch(); err != nil {
			return nil, err
		}
		value, _ = t.draft.get(id)
	}
	t.note(call{key: id, value: value}, sure)
	if !sure && t.habits != nil && t.habits.usuallyFound[table] {
		t.guess.void = true
		return nil, errNotFetched
	}
	if value == nil {
		return nil, storage.ErrNotFound
	}
	return value, nil
}

func (t *tx) Scan(table, from, to string, limit int) ([]storage.Entry, error) {
	if err := t.failure(); err != nil {
		return nil, err
	}
	span := Span{table, from, cmp.Or(to, endOfTable), limit}
	entries, sure := t.draft.scan(span)
	if !sure && t.guess == nil {
		if err := t.draft.Fetch(); err != nil {
			return nil, err
		}
		entries, _ = t.draft.scan(span)
	}
	t.note(call{scan: &scan{span, slices.Clone(entries)}}, sure)
	return entries, nil
}

func (t *tx) Put(table, key string, value []byte) error {
	if err := storage.CheckSize(table, key, value); err != nil {
		return err
	}
	return t.write(Key{table, key}, present(value))
}

func (t *tx) Delete(table, key string) error { return t.write(Key{table, key}, nil) }

func (t *tx) write(key Key, value []byte) error {
	if err := t.failure(); err != nil {
		return err
	}
	t.draft.set(key, value)
	t.note(call{key: key, value: value, isWrite: true}, true)
	return nil
}

// Rehearse runs fn on what r holds, and throws its writes away.
func Rehearse(r storage.Reader, fn func(storage.Tx) error) error {
	return New(func(spans []Span) (answers [][]storage.Entry, err error) {
		answers = make([][]storage.Entry, len(spans))
		for i, s := range spans {
			if answers[i], err = r.Scan(s.Table, s.From, s.To, s.Limit); err != nil {
				return nil, err
			}
		}
		return answers, nil
	}).Run(fn)
}
