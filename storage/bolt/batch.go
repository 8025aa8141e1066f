package bolt

import (
	"context"
	"fmt"
	"runtime/debug"

	"go.etcd.io/bbolt"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// maxBatch bounds how many updates share a commit, and so how long the first
// of them waits for the others.
const maxBatch = 256

// Update implements [storage.Store] as a group commit. A lone writer commits at
// once, and writers that arrive during a commit share the next one. Each fn
// runs on its caller's goroutine; if it fails or panics, only its own writes
// are undone.
//
// If the commit fails, the whole batch gets that error, even in place of fn's
// own, which may rest on a neighbour's write that never happened.
func (s *Store) Update(ctx context.Context, site string, fn func(storage.Tx) error) error {
	if !s.open.TryRLock() {
		return storage.ErrClosed
	}
	defer s.open.RUnlock()
	if err := s.damaged(); err != nil {
		return err
	}

	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-s.closing:
		return storage.ErrClosed
	case b := <-s.turns:
		err := b.takeTurn(ctx, site, fn)
		<-b.done
		if b.err != nil {
			return b.err
		}
		return err
	}
}

// batch is one bbolt transaction that writers use in turn. Its fields belong to
// whoever has the turn, and between turns to commitBatches.
type batch struct {
	store  *Store
	tx     *bbolt.Tx // nil until a writer needs it
	tables map[tableID]*writtenTable
	wrote  bool

	turnEnded chan struct{}
	done      chan struct{} // closed once err is final
	err       error
}

type tableID struct{ site, table string }

// commitBatches runs until the store closes.
func (s *Store) commitBatches() {
	debug.SetPanicOnFault(true)
	for {
		b := &batch{
			store:     s,
			tables:    map[tableID]*writtenTable{},
			turnEnded: make(chan struct{}),
			done:      make(chan struct{}),
		}
		select {
		case <-s.closing:
			return
		case s.turns <- b:
		}
		b.admitWaitingWriters()
		b.err = b.commit()
		close(b.done)
	}
}

// admitWaitingWriters passes the turn on until nobody is waiting for it.
func (b *batch) admitWaitingWriters() {
	<-b.turnEnded
	for range maxBatch - 1 {
		select {
		case b.store.turns <- b:
			<-b.turnEnded
		default:
			return
		}
	}
}

func (b *batch) takeTurn(ctx context.Context, site string, fn func(storage.Tx) error) (err error) {
	defer func() { b.turnEnded <- struct{}{} }()
	if err := ctx.Err(); err != nil {
		return err
	}

	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	if b.tx == nil {
		if b.tx, err = b.store.begin(true); err != nil {
			return err
		}
	}
	w := &writer{reader: reader{store: b.store, tx: b.tx, site: site}, batch: b}
	succeeded := false
	defer func() {
		if !succeeded {
			w.revert()
		} else if len(w.undo) > 0 {
			b.wrote = true
		}
		w.tx = nil
	}()
	defer b.store.catchFault(&err)
	err = fn(w)
	succeeded = err == nil
	return err
}

func (b *batch) commit() (err error) {
	if b.tx == nil {
		return nil
	}
	defer b.store.rollback(b.tx)
	if err := b.store.damaged(); err != nil || !b.wrote {
		return err
	}
	defer b.store.catch(&err)
	if err := b.tx.Commit(); err != nil {
		return fileError(b.store.path, fmt.Errorf("committing: %w; %w", err, storage.ErrUnconfirmed))
	}
	return nil
}

// table opens a table for writing, and creates it if need be.
func (b *batch) table(site, table string) (*writtenTable, error) {
	id := tableID{site, table}
	if t := b.tables[id]; t != nil {
		return t, nil
	}
	bucket, err := b.tx.CreateBucketIfNotExists(appendBucketName(nil, site, table))
	if err != nil {
		return nil, fmt.Errorf("table %s: %w", table, err)
	}
	t := &writtenTable{bucket: bucket}
	t.last, _ = bucket.Cursor().Last()
	b.tables[id] = t
	return t, nil
}
