package bolt

import (
	"context"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"go.etcd.io/bbolt"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Store is a [storage.Store] in one file.
type Store struct {
	path string
	db   *bbolt.DB

	// open is read-locked by every running call. Close locks it for good.
	open      sync.RWMutex
	closeOnce sync.Once
	closeErr  error

	// turns hands the current batch to one waiting writer at a time.
	turns   chan *batch
	closing chan struct{}

	// damage is the first damage found. Once it is set, nothing is written.
	damage atomic.Pointer[error]

	// beginning lets one caller at a time into bbolt's Begin, which keeps its
	// locks if it panics. stuck records that it did, so nobody waits for them.
	beginning sync.Mutex
	stuck     atomic.Bool
}

var _ storage.Store = (*Store)(nil)

// View implements [storage.Store].
func (s *Store) View(ctx context.Context, site string, fn func(storage.Reader) error) (err error) {
	if !s.open.TryRLock() {
		return storage.ErrClosed
	}
	defer s.open.RUnlock()
	if err := ctx.Err(); err != nil {
		return err
	}

	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	tx, err := s.begin(false)
	if err != nil {
		return err
	}
	defer s.rollback(tx)
	defer s.catchFault(&err)
	return fn(&reader{store: s, tx: tx, site: site})
}

// Close implements [storage.Store].
func (s *Store) Close() error {
	s.closeOnce.Do(func() {
		defer close(s.closing)
		if s.stuck.Load() {
			// Closing would wait for ever. The file stays locked instead.
			s.closeErr = s.damaged()
			return
		}
		s.open.Lock()
		s.closeErr = s.db.Close()
	})
	return s.closeErr
}

func (s *Store) begin(writable bool) (tx *bbolt.Tx, err error) {
	s.beginning.Lock()
	defer s.beginning.Unlock()
	if s.stuck.Load() {
		return nil, s.damaged()
	}
	defer s.catchWithLocksHeld(&err)
	tx, err = s.db.Begin(writable)
	if err != nil {
		return nil, fileError(s.path, err)
	}
	return tx, nil
}

// rollback ends tx, unless it has ended already.
func (s *Store) rollback(tx *bbolt.Tx) {
	if s.stuck.Load() {
		return
	}
	defer s.catchWithLocksHeld(new(error))
	_ = tx.Rollback()
}
