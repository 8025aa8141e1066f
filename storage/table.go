package storage

import (
	"errors"
	"fmt"
	"reflect"
	"sync"

	"github.com/fxamacker/cbor/v2"
)

// decoding accepts any bytes in a string, as encoding does: hashes are strings.
var decoding, _ = cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid}.DecMode()

// Table is the typed view of one table. Writing through it keeps the table's
// indexes, and its entries in the schedule that [Due] reads, in step.
type Table[T any] struct {
	name    string
	indexes []*Index[T]
	due     func(*T) Instant // when the sweep must look at a record; may be nil

	layoutOnce sync.Once
	layout     *layout
}

// Row is a record and its key.
type Row[T any] struct {
	Key    string
	Record *T
}

// Name is the table's name in the backend.
func (t *Table[T]) Name() string { return t.name }

// Get returns the record at key, or ErrNotFound.
func (t *Table[T]) Get(r Reader, key string) (*T, error) {
	value, err := r.Get(t.name, key)
	if err != nil {
		return nil, err
	}
	return t.Decode(value)
}

// Decode reads a value that was stored in this table.
func (t *Table[T]) Decode(value []byte) (*T, error) {
	t.layoutOnce.Do(func() { t.layout = layoutOf(reflect.TypeFor[T]()) })
	if record := new(T); quickDecode(value, reflect.ValueOf(record).Elem(), t.layout) {
		return record, nil
	}
	record := new(T)
	if err := decoding.Unmarshal(value, record); err != nil {
		return nil, fmt.Errorf("a record in %s is %w: %w", t.name, ErrDamaged, err)
	}
	return record, nil
}

// Page returns up to limit rows whose keys follow after, in order.
func (t *Table[T]) Page(r Reader, after string, limit int) ([]Row[T], error) {
	entries, err := r.Scan(t.name, successor(after), "", limit)
	if err != nil {
		return nil, err
	}
	rows := make([]Row[T], len(entries))
	for i, entry := range entries {
		rows[i].Key = entry.Key
		if rows[i].Record, err = t.Decode(entry.Value); err != nil {
			return nil, err
		}
	}
	return rows, nil
}

// Put stores record at key.
func (t *Table[T]) Put(tx Tx, key string, record *T) error {
	stored, err := t.indexed(tx, key)
	if err != nil {
		return err
	}
	return t.replace(tx, key, stored, record)
}

// Insert is Put for a key that cannot be taken, such as a random one. It reads
// nothing, which across a network can save a round trip.
func (t *Table[T]) Insert(tx Tx, key string, record *T) error { return t.replace(tx, key, nil, record) }

func (t *Table[T]) replace(tx Tx, key string, stored, record *T) error {
	value, err := cbor.Marshal(record)
	if err != nil {
		return fmt.Errorf("encoding a record for %s: %w", t.name, err)
	}
	if err := t.reindex(tx, key, stored, record); err != nil {
		return err
	}
	return tx.Put(t.name, key, value)
}

// Delete removes the record at key, if there is one.
func (t *Table[T]) Delete(tx Tx, key string) error {
	stored, err := t.indexed(tx, key)
	if err != nil {
		return err
	}
	if err := t.reindex(tx, key, stored, nil); err != nil {
		return err
	}
	return tx.Delete(t.name, key)
}

// indexed returns the record at key, or nil if no entry can point at one.
func (t *Table[T]) indexed(r Reader, key string) (stored *T, err error) {
	if len(t.indexes) > 0 || t.due != nil {
		stored, err = t.Get(r, key)
	}
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	return stored, err
}

// reindex moves the entries that point at key from where the stored record has
// them to where the next wants them. Either may be nil.
func (t *Table[T]) reindex(tx Tx, key string, stored, next *T) error {
	for _, index := range t.indexes {
		if err := move(tx, index.name, index.entry(key, stored), index.entry(key, next)); err != nil {
			return err
		}
	}
	return move(tx, scheduleTable, t.scheduleEntry(key, stored), t.scheduleEntry(key, next))
}

// move replaces one valueless entry with another. An empty key is no entry.
func move(tx Tx, table, from, to string) error {
	if from == to {
		return nil
	}
	if from != "" {
		if err := tx.Delete(table, from); err != nil {
			return err
		}
	}
	if to == "" {
		return nil
	}
	return tx.Put(table, to, []byte{})
}

// successor returns the first key after key.
func successor(key string) string { return key + "\x00" }
