package postgres

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/patience"
)

const (
	// roundTripTimeout is how long the database has to answer. It is kept on
	// this side too, because a network that drops packets reports nothing.
	roundTripTimeout = 5 * time.Second
	rollbackTimeout  = time.Second
	// maxSilence is well below what the database allows a writer.
	maxSilence = 500 * time.Millisecond
)

var (
	errEnded    = errors.New("the transaction has ended")
	errNoAnswer = errors.New("the database did not answer in time")
)

// session is one use of a pooled connection.
type session struct {
	ctx     context.Context
	timeout time.Duration
	pool    *pgxpool.Pool
	conn    *pgxpool.Conn
	heard   time.Time // when the database last answered

	// err is the first failure. It sticks, so that a function that ignores an
	// error cannot commit the rest of its work.
	err error
	// lost means that the connection broke, and not because the caller left, or
	// that its server is not the primary.
	lost bool
}

// begin starts a session with the statements that queue adds. They change
// nothing, so if the connection turns out to have died in the pool, as after a
// restart of the database, they are sent once more on a new one.
func begin(ctx context.Context, pool *pgxpool.Pool, timeout time.Duration, queue func(*pgx.Batch)) (*session, error) {
	for retried := false; ; retried = true {
		s := &session{ctx: ctx, timeout: timeout, pool: pool}
		if err := s.acquire(); err != nil {
			return nil, err
		}
		batch := &pgx.Batch{}
		queue(batch)
		err := s.send(batch)
		if err == nil {
			return s, nil
		}
		s.end()
		if retried || !s.lost || errors.Is(err, errNoAnswer) {
			return nil, err
		}
	}
}

func (s *session) acquire() error {
	return s.within(roundTripTimeout, func(ctx *patience.Context) (err error) {
		for {
			s.conn, err = s.pool.Acquire(ctx)
			// A login's own time-out also counts the time in which we stood still.
			if timedOut := pgconn.Timeout(err) || errors.Is(err, context.DeadlineExceeded); !timedOut || ctx.Err() != nil || !ctx.Stalled() {
				return err
			}
		}
	})
}

// send runs a batch, with its callbacks, in one round trip.
func (s *session) send(batch *pgx.Batch) error {
	return s.within(s.timeout, func(ctx *patience.Context) error {
		if err := prepareAll(ctx, s.conn.Conn(), batch); err != nil {
			return err
		}
		return s.conn.SendBatch(ctx, batch).Close()
	})
}

// script runs any number of statements that have no arguments.
func (s *session) script(sql string) error {
	return s.within(s.timeout, func(ctx *patience.Context) error {
		_, err := s.conn.Exec(ctx, sql)
		return err
	})
}

// keepAlive makes a round trip, unless there has just been one.
func (s *session) keepAlive() {
	if time.Since(s.heard) > maxSilence {
		_ = s.script("SELECT") // the error sticks
	}
}

func (s *session) within(timeout time.Duration, step func(*patience.Context) error) error {
	if s.err != nil {
		return s.err
	}
	ctx, cancel := patience.WithTimeout(s.ctx, timeout)
	defer cancel()
	switch err := step(ctx); {
	case err == nil:
		s.heard = time.Now()
		return nil
	case s.ctx.Err() != nil:
		s.err = s.ctx.Err()
		return s.err
	case ctx.Err() != nil:
		s.err = databaseError(errNoAnswer)
	default:
		s.err = databaseError(err)
	}
	s.lost = s.conn != nil && (s.conn.Conn().IsClosed() || isReadOnly(s.err))
	return s.err
}

// end rolls back what was not committed, and gives the connection up.
func (s *session) end() {
	s.err = errEnded
	if s.lost {
		// What broke this connection has probably broken the idle ones.
		s.pool.Reset()
	}
	conn := s.conn.Conn().PgConn()
	if !conn.IsClosed() && conn.TxStatus() != 'I' {
		ctx, cancel := patience.WithTimeout(context.WithoutCancel(s.ctx), rollbackTimeout)
		defer cancel()
		_ = conn.Exec(ctx, "ROLLBACK").Close() // fails only with the connection
	}
	if conn.IsClosed() {
		// pgx may spend 15 s taking leave of a server that it cannot reach.
		// That must not occupy a place in the pool.
		s.conn.Hijack()
		return
	}
	s.conn.Release()
}
