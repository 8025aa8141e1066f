package postgres

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	// peekInterval is the least time between the starts of two queries, and
	// peekRetryInterval the same after a failure.
	peekInterval      = 5 * time.Millisecond
	peekRetryInterval = 100 * time.Millisecond

	peekTimeout = time.Second
)

// peekSQL has a subquery where a join would do, so that it is always one index
// look-up for each key.
const peekSQL = `SELECT (
		SELECT value FROM agent_auth_records r
		WHERE r.site = wanted.site AND r.table_name = wanted.table_name AND r.key = wanted.key
	)
	FROM unnest($1::text[], $2::text[], $3::bytea[]) WITH ORDINALITY AS wanted (site, table_name, key, n)
	ORDER BY n`

// Peek implements [storage.Shared]. Each query is shared out evenly among the
// tables that have keys waiting, so a flood on one table does not hold up
// another. Beyond 8,192 waiting keys in a table, Peek fails at once.
func (s *Store) Peek(ctx context.Context, site, table, key string) ([]byte, error) {
	if err := s.enter(ctx); err != nil {
		return nil, err
	}
	defer s.leave()
	if len(key) > storage.MaxKeySize {
		return nil, storage.ErrNotFound
	}
	p, err := s.peeks.add(tableID{site, table}, key)
	if err != nil {
		return nil, err
	}
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-p.done:
	}
	if p.err != nil {
		return nil, p.err
	}
	return found(bytes.Clone(p.value))
}

// answerPeeks runs one query at a time, until ctx ends.
func (s *Store) answerPeeks(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.peeks.wake:
		}
		for peeks := s.peeks.take(); len(peeks) > 0; peeks = s.peeks.take() {
			started, interval := time.Now(), peekInterval
			err := s.queryPeeks(ctx, peeks)
			if errors.Is(err, errNoAnswer) {
				err = s.queryPeeks(ctx, peeks) // on a new connection
			}
			for _, p := range peeks {
				p.err = err
				close(p.done)
			}
			if err != nil {
				interval = peekRetryInterval
			}
			if !pause(ctx, interval-time.Since(started)) {
				return
			}
		}
	}
}

func (s *Store) queryPeeks(ctx context.Context, peeks []*peek) error {
	sites, tables, keys := make([]string, len(peeks)), make([]string, len(peeks)), make([][]byte, len(peeks))
	for i, p := range peeks {
		sites[i], tables[i], keys[i] = p.site, p.table, []byte(p.key)
	}
	session, err := begin(ctx, s.peekPool, peekTimeout, func(b *pgx.Batch) {
		b.Queue(peekSQL, sites, tables, keys).Query(func(rows pgx.Rows) error {
			for i := 0; i < len(peeks) && rows.Next(); i++ {
				if err := rows.Scan(&peeks[i].value); err != nil {
					return err
				}
			}
			return rows.Err()
		})
		queueStateCheck(b)
	})
	s.observe(ctx, err)
	if errors.Is(err, errNoAnswer) {
		// Peeks are the first to notice a partition. Without this, a
		// transaction would wait out its own timeout after it has healed.
		s.pool.Reset()
	}
	if err != nil {
		return err
	}
	session.end()
	return nil
}
