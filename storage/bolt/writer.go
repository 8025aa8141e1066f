package bolt

import (
	"bytes"
	"fmt"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// appendFill is how full the pages of a time-ordered table are left. Nothing
// lands in them later, so bbolt's default of a half, which suits hashed keys,
// would double the table's size.
const appendFill = 0.95

// writer is a [storage.Tx]: one Update's part of a batch.
type writer struct {
	reader
	batch *batch
	undo  []previous
}

// previous is what a key held before a write. A nil value means nothing.
type previous struct {
	bucket     *bbolt.Bucket
	key, value []byte
}

func (w *writer) Put(table, key string, value []byte) error {
	if err := storage.CheckSize(table, key, value); err != nil {
		return err
	}
	if value == nil {
		value = []byte{}
	}
	return w.write(table, []byte(key), value)
}

func (w *writer) Delete(table, key string) error {
	return w.write(table, []byte(key), nil)
}

// write sets key to value, or removes it if value is nil.
func (w *writer) write(table string, key, value []byte) (err error) {
	if w.ended() {
		return errEnded
	}
	defer w.store.catch(&err)
	target, err := w.batch.table(w.site, table)
	if err != nil {
		return err
	}
	old := target.bucket.Get(key)
	if old == nil && value == nil {
		return nil
	}
	if err := set(target.bucket, key, value); err != nil {
		return fmt.Errorf("table %s: %w", table, err)
	}
	w.undo = append(w.undo, previous{bucket: target.bucket, key: key, value: old})
	if old == nil {
		target.noteInsert(key)
	}
	return nil
}

// revert takes back this writer's changes and leaves the rest of the batch.
// Its failure counts as damage, which keeps the batch from being committed.
func (w *writer) revert() {
	defer w.store.catch(new(error))
	for _, p := range slices.Backward(w.undo) {
		if err := set(p.bucket, p.key, p.value); err != nil {
			panic(err)
		}
	}
}

func set(bucket *bbolt.Bucket, key, value []byte) error {
	if value == nil {
		return bucket.Delete(key)
	}
	return bucket.Put(key, value)
}

// writtenTable is a table that the current batch writes to.
type writtenTable struct {
	bucket *bbolt.Bucket
	// last is the greatest key from before the batch.
	last []byte
	// appendLead is the number of new keys after last, less those before it.
	appendLead int
}

// noteInsert tells a time-ordered table from a hashed one by where most of the
// batch's new keys land.
func (t *writtenTable) noteInsert(key []byte) {
	t.appendLead += bytes.Compare(key, t.last)
	t.bucket.FillPercent = bbolt.DefaultFillPercent
	if t.appendLead > 0 {
		t.bucket.FillPercent = appendFill
	}
}
