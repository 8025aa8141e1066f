package storage

import (
	"context"
	"errors"
	"fmt"
)

// Format is the version of the stored format that this release writes. It reads
// the records of earlier formats as they are, and marks a store that it opens,
// since an earlier release would take a narrow grant for a wide one.
const Format = 2

// The sizes that every backend takes, so that a backup fits all of them.
// PostgreSQL's index entries, which include the site, hold about 2,700 bytes.
const (
	MaxKeySize   = 2048
	MaxValueSize = 1 << 20
)

var (
	// ErrNotFound means that a table has no such key.
	ErrNotFound = errors.New("record not found")
	// ErrDamaged means that stored bytes are not what the gateway wrote.
	ErrDamaged = errors.New("damaged")
	// ErrNewerFormat means that a later release wrote the data.
	ErrNewerFormat = errors.New("format is newer than this release reads")
	// ErrUnconfirmed means that a commit was begun and not confirmed.
	ErrUnconfirmed = errors.New("the write may or may not have happened")
	// ErrClosed means that the store was used after Close.
	ErrClosed = errors.New("store is closed")
)

// Store is a backend. Sites in one store never see each other's records.
type Store interface {
	// View runs fn on a consistent snapshot that includes every Update
	// that returned before the call.
	View(ctx context.Context, site string, fn func(Reader) error) error

	// Update runs fn at most once, as the site's only writer on any node.
	// When Update returns nil the writes are on disk, and so is all that fn
	// read, even if it wrote nothing. When fn fails, none of its writes happen
	// and its error is returned. After any other error the writes may or may
	// not have happened, but never in part. A commit that fails says so with
	// [ErrUnconfirmed].
	Update(ctx context.Context, site string, fn func(Tx) error) error

	// Close waits for running transactions and releases the store.
	Close() error
}

// Shared is a [Store] that other nodes write to as well, across a network.
type Shared interface {
	Store

	// Peek reads one value outside any transaction, as fresh as a View.
	// Concurrent calls share their queries, and never wait behind
	// transactions, so that any number of callers puts a bounded load on
	// the database.
	Peek(ctx context.Context, site, table, key string) ([]byte, error)
}

// Speculator is a [Store] that writes faster for functions that can be repeated.
type Speculator interface {
	Store

	// Speculate is Update, but may run fn several times, on any goroutine.
	// Only the last run counts. An earlier one may find stored records absent,
	// fail to read them, see writes that never happen, or run beside another
	// node's writer. So fn must leave nothing behind that the next run does not
	// replace.
	Speculate(ctx context.Context, site string, fn func(Tx) error) error
}

// Speculate uses [Speculator.Speculate] if store has it, and otherwise Update.
func Speculate(ctx context.Context, store Store, site string, fn func(Tx) error) error {
	if speculator, ok := store.(Speculator); ok {
		return speculator.Speculate(ctx, site, fn)
	}
	return store.Update(ctx, site, fn)
}

// Reader reads one site's tables. Keys are any non-empty bytes, ordered
// bytewise. Values may be empty, must not be changed, and are valid only until
// the transaction ends.
type Reader interface {
	// Get returns the value at key, or ErrNotFound.
	Get(table, key string) ([]byte, error)

	// Scan returns the first limit entries with from <= key < to, in order.
	// An empty to means the end of the table.
	Scan(table, from, to string, limit int) ([]Entry, error)
}

// Tx reads and writes one site's tables, and sees its own writes.
type Tx interface {
	Reader

	// Put stores value at key. The caller must not change value afterwards.
	Put(table, key string, value []byte) error

	// Delete removes key, if it is there.
	Delete(table, key string) error
}

// Entry is a key and its value.
type Entry struct {
	Key   string
	Value []byte
}

// CheckSize is for backends, which refuse to store what fails it.
func CheckSize(table, key string, value []byte) error {
	if key == "" || len(key) > MaxKeySize {
		return fmt.Errorf("table %s: a key has 1 to %d bytes, not %d", table, MaxKeySize, len(key))
	}
	if len(value) > MaxValueSize {
		return fmt.Errorf("table %s: a value has at most %d bytes, not %d", table, MaxValueSize, len(value))
	}
	return nil
}
