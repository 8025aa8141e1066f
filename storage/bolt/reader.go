package bolt

import (
	"errors"

	"go.etcd.io/bbolt"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// scratchSize is the room on the stack for a key or a bucket name. Longer ones
// cost an allocation.
const scratchSize = 128

var errEnded = errors.New("the transaction has ended")

// reader is a [storage.Reader] on one site.
type reader struct {
	store *Store
	tx    *bbolt.Tx
	site  string
}

func (r *reader) Get(table, key string) (value []byte, err error) {
	if r.ended() {
		return nil, errEnded
	}
	defer r.store.catch(&err)
	if bucket := r.bucket(table); bucket != nil {
		var scratch [scratchSize]byte
		value = bucket.Get(append(scratch[:0], key...))
	}
	if value == nil {
		return nil, storage.ErrNotFound
	}
	return value, nil
}

func (r *reader) Scan(table, from, to string, limit int) (_ []storage.Entry, err error) {
	if r.ended() {
		return nil, errEnded
	}
	defer r.store.catch(&err)
	bucket := r.bucket(table)
	if bucket == nil {
		return nil, nil
	}
	var entries []storage.Entry
	cursor := bucket.Cursor()
	for key, value := cursor.Seek([]byte(from)); key != nil && len(entries) < limit; key, value = cursor.Next() {
		if len(key) > storage.MaxKeySize {
			return nil, r.store.markDamaged("a key is longer than any that is written")
		}
		if to != "" && string(key) >= to {
			break
		}
		entries = append(entries, storage.Entry{Key: string(key), Value: value})
	}
	return entries, nil
}

// ended keeps a handle that outlived its function away from bbolt, whose panic
// would be taken for damage.
func (r *reader) ended() bool {
	return r.tx == nil || r.tx.DB() == nil
}

// bucket returns nil for a table that was never written to.
func (r *reader) bucket(table string) *bbolt.Bucket {
	var scratch [scratchSize]byte
	return r.tx.Bucket(appendBucketName(scratch[:0], r.site, table))
}

// appendBucketName names a top-level bucket, which takes one search to find
// where a nested one takes two. No table's name holds the separator.
func appendBucketName(name []byte, site, table string) []byte {
	return append(append(append(name, table...), 0), site...)
}
