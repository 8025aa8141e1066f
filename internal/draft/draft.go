// Package draft runs transactions in memory, over records that it fetches from
// a store in bulk.
//
// [Draft.Run] waits for each record as it is read. [Draft.Guess] waits for
// none: it takes a key that has not been fetched to be absent, and such a range
// to be empty. One [Draft.Fetch] then reads all that was guessed, and
// [Draft.Settle] keeps each run that saw just what it would have seen by
// waiting. The others are run again, and get further. New records have random
// keys, which no earlier run could name, and for those the guess is right.
//
// For a run to count, the store must not change while its draft is in use.
package draft

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Key names a record.
type Key struct{ Table, Key string }

// Span asks for the first Limit entries with From <= key < To.
type Span struct {
	Table, From, To string
	Limit           int
}

// Source returns each span's entries, in order.
type Source func([]Span) ([][]storage.Entry, error)

// endOfTable sorts after every key that can be stored.
var endOfTable = strings.Repeat("\xff", storage.MaxKeySize+1)

func (k Key) span() Span { return Span{k.Table, k.Key, successor(k.Key), 1} }

func (s Span) holds(key string) bool { return s.From <= key && key < s.To }

func (s Span) isOneKey() bool {
	return len(s.To) == len(s.From)+1 && s.To[len(s.From)] == 0 && strings.HasPrefix(s.To, s.From)
}

// answeredBy cuts a span down to the keys of which entries gives a full account.
func (s Span) answeredBy(entries []storage.Entry) Span {
	if len(entries) == s.Limit {
		s.To = successor(entries[len(entries)-1].Key)
	}
	return s
}

func successor(key string) string { return key + "\x00" }

// table is one table's part of a draft. A nil value means that there is none.
type table struct {
	stored  map[string][]byte // as fetched
	scanned []Span            // where stored lacks no key
	written map[string][]byte
	// foundLead is how many of the keys that were fetched were there, less the others.
	foundLead int
}

// undo takes back one write.
type undo struct {
	table      *table
	key        string
	value      []byte
	wasWritten bool
}

// Draft is one site's records, with the writes of the runs that count so far.
// It is not safe for concurrent use.
type Draft struct {
	source  Source
	err     error // of the first fetch that failed
	tables  map[string]*table
	missing map[Span]struct{}
	fetched []Span
	journal []undo
	settled int // how much of the journal counts
	read    map[Key]struct{}
}

// New returns a draft with no writes.
func New(source Source) *Draft {
	return &Draft{source: source, tables: map[string]*table{}, missing: map[Span]struct{}{}, read: map[Key]struct{}{}}
}

// Asked returns all that runs have guessed, whether or not it has been fetched.
func (d *Draft) Asked() []Span {
	return slices.AppendSeq(slices.Clone(d.fetched), maps.Keys(d.missing))
}

// Writes yields what the runs that count have changed, in the order of tables
// and keys. A nil value is a deletion.
func (d *Draft) Writes() iter.Seq2[Key, []byte] {
	d.Forget()
	return func(yield func(Key, []byte) bool) {
		for _, name := range slices.Sorted(maps.Keys(d.tables)) {
			t := d.tables[name]
			for _, key := range slices.Sorted(maps.Keys(t.written)) {
				if stored, known := t.stored[key]; known && sameValue(stored, t.written[key]) {
					continue
				}
				if !yield(Key{name, key}, t.written[key]) {
					return
				}
			}
		}
	}
}

func (d *Draft) table(name string) *table {
	t := d.tables[name]
	if t == nil {
		t = &table{stored: map[string][]byte{}, written: map[string][]byte{}}
		d.tables[name] = t
	}
	return t
}

// get notes the key as missing unless it is sure.
func (d *Draft) get(key Key) (value []byte, sure bool) {
	t := d.table(key.Table)
	if value, sure = t.written[key.Key]; !sure {
		value, sure = t.stored[key.Key]
	}
	if !sure {
		d.missing[key.span()] = struct{}{}
	}
	return value, sure
}

// scan notes the span as missing unless it is sure.
func (d *Draft) scan(span Span) (entries []storage.Entry, sure bool) {
	if span.Limit <= 0 || span.From >= span.To {
		return nil, true
	}
	if span.isOneKey() {
		value, sure := d.get(Key{span.Table, span.From})
		if value != nil {
			entries = []storage.Entry{{Key: span.From, Value: value}}
		}
		return entries, sure
	}
	t, deleted := d.table(span.Table), 0
	for key, value := range t.written {
		switch {
		case !span.holds(key):
		case value == nil:
			deleted++
		default:
			entries = append(entries, storage.Entry{Key: key, Value: value})
		}
	}
	for key, value := range t.stored {
		if value == nil || !span.holds(key) {
			continue
		}
		if _, replaced := t.written[key]; !replaced {
			entries = append(entries, storage.Entry{Key: key, Value: value})
		}
	}
	slices.SortFunc(entries, func(a, b storage.Entry) int { return strings.Compare(a.Key, b.Key) })
	entries = entries[:min(len(entries), span.Limit)]

	needed := span.answeredBy(entries)
	sure = slices.ContainsFunc(t.scanned, func(s Span) bool { return s.From <= needed.From && needed.To <= s.To })
	if !sure {
		span.Limit = max(span.Limit, span.Limit+deleted) // the sum can overflow
		d.missing[span] = struct{}{}
	}
	return entries, sure
}

func (d *Draft) set(key Key, value []byte) {
	t := d.table(key.Table)
	before, wasWritten := t.written[key.Key]
	d.journal = append(d.journal, undo{t, key.Key, before, wasWritten})
	t.written[key.Key] = value
}

func (d *Draft) undoTo(length int) {
	for _, u := range slices.Backward(d.journal[length:]) {
		if u.wasWritten {
			u.table.written[u.key] = u.value
		} else {
			delete(u.table.written, u.key)
		}
	}
	d.journal = d.journal[:length]
}

// Fetch reads all that runs have guessed since the last fetch.
func (d *Draft) Fetch() error {
	if d.err != nil || len(d.missing) == 0 {
		return d.err
	}
	spans := slices.Collect(maps.Keys(d.missing))
	clear(d.missing)
	d.fetched = append(d.fetched, spans...)
	var answers [][]storage.Entry
	if answers, d.err = d.source(spans); d.err == nil {
		d.Learn(spans, answers)
	}
	return d.err
}

// Learn takes in what the caller has fetched itself.
func (d *Draft) Learn(spans []Span, answers [][]storage.Entry) {
	for i, span := range spans {
		t := d.table(span.Table)
		if span.isOneKey() {
			t.stored[span.From] = nil
			t.foundLead += 2*len(answers[i]) - 1
		} else {
			t.scanned = append(t.scanned, span.answeredBy(answers[i]))
		}
		for _, entry := range answers[i] {
			t.stored[entry.Key] = present(entry.Value)
		}
	}
}
