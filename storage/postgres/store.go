package postgres

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// retryInterval is the pause between attempts to prepare the database.
const retryInterval = 250 * time.Millisecond

const forever = 100 * 365 * 24 * time.Hour

// Store is a [storage.Shared] in a PostgreSQL database.
type Store struct {
	log      *slog.Logger
	pool     *pgxpool.Pool
	peekPool *pgxpool.Pool // of one connection
	peeks    *peekQueue
	queues   queues

	// unusable is why calls fail at once: the database has not been prepared
	// yet, or has a newer format.
	unusable atomic.Pointer[error]
	// failing makes an outage one log entry, and its end another.
	failing atomic.Bool

	// open is read-locked by every running call. Close locks it for good.
	open       sync.RWMutex
	closeOnce  sync.Once
	lifetime   context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
}

var (
	_ storage.Shared     = (*Store)(nil)
	_ storage.Speculator = (*Store)(nil)
)

// Open connects to the database at dsn, and creates or migrates its tables. ctx
// bounds only this call. The store uses up to 16 connections, or the DSN's
// pool_max_conns, and one more for Peek.
//
// A database that cannot be used yet is not an error: Open logs why, and calls
// fail at once until the store has prepared it in the background. Open fails
// for a bad DSN, and with [storage.ErrNewerFormat].
func Open(ctx context.Context, dsn string, log *slog.Logger) (*Store, error) {
	config, err := parseDSN(dsn)
	if err != nil {
		return nil, err
	}
	lifetime, stop := context.WithCancel(context.WithoutCancel(ctx))
	s := &Store{log: log, peeks: newPeekQueue(), queues: queues{bySite: map[string]chan *writer{}}, lifetime: lifetime, stop: stop}
	if err := s.makePools(lifetime, config); err != nil {
		stop()
		return nil, err
	}
	if err := s.prepare(ctx); errors.Is(err, storage.ErrNewerFormat) {
		return nil, errors.Join(err, s.Close())
	}
	s.background.Go(func() { s.keepPreparing(lifetime) })
	s.background.Go(func() { s.answerPeeks(lifetime) })
	return s, nil
}

func (s *Store) makePools(ctx context.Context, config *pgxpool.Config) (err error) {
	single := config.Copy()
	single.MaxConns, single.MinConns, single.MinIdleConns = 1, 0, 0
	// A login can take longer than a node may go without a poll.
	single.MaxConnLifetime, single.MaxConnLifetimeJitter, single.MaxConnIdleTime = forever, 0, forever
	if s.pool, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		return err
	}
	if s.peekPool, err = pgxpool.NewWithConfig(ctx, single); err != nil {
		s.pool.Close()
	}
	return err
}

// Close implements [storage.Store].
func (s *Store) Close() error {
	s.closeOnce.Do(func() {
		s.open.Lock()
		s.stop()
		s.background.Wait()
		s.peekPool.Close()
		s.pool.Close()
	})
	return nil
}

// Ready returns why the database has not been prepared yet, if it has not.
func (s *Store) Ready() error {
	if reason := s.unusable.Load(); reason != nil {
		return *reason
	}
	return nil
}

// enter admits a call, which must then call leave.
func (s *Store) enter(ctx context.Context) error {
	if !s.open.TryRLock() {
		return storage.ErrClosed
	}
	err := cmp.Or(ctx.Err(), s.Ready())
	if err != nil {
		s.leave()
	}
	return err
}

func (s *Store) leave() { s.open.RUnlock() }

func (s *Store) prepare(ctx context.Context) error {
	err := s.migrate(ctx)
	s.observe(ctx, err)
	if err != nil {
		s.unusable.Store(&err)
	} else {
		s.unusable.Store(nil)
	}
	return err
}

func (s *Store) keepPreparing(ctx context.Context) {
	for pause(ctx, retryInterval) {
		if err := s.Ready(); err != nil && !errors.Is(err, storage.ErrNewerFormat) {
			_ = s.prepare(ctx) // kept in s.unusable
		}
	}
}

// observe takes note of how an attempt to use the database went.
func (s *Store) observe(ctx context.Context, err error) {
	switch {
	case errors.Is(err, storage.ErrNewerFormat):
		if before := s.unusable.Swap(&err); before == nil || !errors.Is(*before, storage.ErrNewerFormat) {
			s.log.Error("the database was upgraded by a later release; upgrade this node too", "error", err)
		}
	case errors.Is(err, errOutdated):
		s.unusable.CompareAndSwap(nil, &err)
	case ctx.Err() != nil: // says nothing about the database
	case err != nil && s.failing.CompareAndSwap(false, true):
		s.log.Error("the database is unavailable; retrying", "error", err)
	case err == nil && s.failing.CompareAndSwap(true, false):
		s.log.Info("the database is available")
	}
}

// pause reports whether d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
