package postgres

import (
	"context"
	"hash/fnv"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// The first halves of our advisory locks' keys. Nodes of different releases
// must agree on them, and on siteLockKey.
const (
	schemaLock int32 = 0x61676100 + iota
	siteLock
)

// lockSQL answers whether it had to wait for the site's lock.
const lockSQL = `SELECT CASE WHEN pg_try_advisory_xact_lock($2, $3) THEN false ELSE pg_advisory_xact_lock($2, $3) IS NOT NULL END
	FROM pg_advisory_xact_lock_shared($1, 0)`

// readSettings and writeSettings last for one transaction, so they hold
// whatever the server's defaults are, and through a connection pooler.
const readSettings = `SELECT
	set_config('idle_in_transaction_session_timeout', '5min', true),
	set_config('statement_timeout', '5s', true)`

// A lock is waited for longer than a silent node can keep it. The TCP settings
// catch a node that vanishes halfway through a batch, which the server does
// not count as idle. The planner cannot tell how little of a span is fetched,
// and would compile the query, sort the whole span, or keep a plan for a table
// that was small. Only remote_apply is stronger than on,
// and see [noteAbandonedWait] for the warnings.
const writeSettings = `SELECT
	set_config('idle_in_transaction_session_timeout', '2s', true),
	set_config('lock_timeout', '4s', true),
	set_config('statement_timeout', '5s', true),
	set_config('tcp_keepalives_idle', '1', true),
	set_config('tcp_keepalives_interval', '1', true),
	set_config('tcp_keepalives_count', '2', true),
	set_config('tcp_user_timeout', '3s', true),
	set_config('jit', 'off', true),
	set_config('enable_seqscan', 'off', true),
	set_config('enable_bitmapscan', 'off', true),
	set_config('client_min_messages', 'warning', true),
	set_config('synchronous_commit',
		CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, true)`

// View implements [storage.Store].
func (s *Store) View(ctx context.Context, site string, fn func(storage.Reader) error) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()

	session, err := s.beginChecked(ctx, func(b *pgx.Batch) {
		b.Queue("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
		b.Queue(readSettings)
	})
	if err != nil {
		return err
	}
	defer session.end()
	if err := fn(&reader{session: session, site: site}); err != nil {
		return err
	}
	return session.err
}

// queueBeginWrite asks for READ COMMITTED, where statements after a lock see
// its last holder's commit. A snapshot would date from before the wait.
func queueBeginWrite(b *pgx.Batch) {
	b.Queue("BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE")
	b.Queue(writeSettings)
}

// beginChecked checks the server's state in a transaction's first round trip.
func (s *Store) beginChecked(ctx context.Context, queue func(*pgx.Batch)) (*session, error) {
	session, err := begin(ctx, s.pool, roundTripTimeout, func(b *pgx.Batch) {
		queue(b)
		queueStateCheck(b)
	})
	s.observe(ctx, err)
	if err == nil && ctx.Err() != nil {
		session.end()
		return nil, ctx.Err()
	}
	return session, err
}

// siteLockKey may be the same for two sites, which then only take turns.
func siteLockKey(site string) int32 {
	sum := fnv.New32a()
	sum.Write([]byte(site))
	return int32(sum.Sum32())
}
