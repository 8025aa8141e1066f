package postgres

import (
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	inTable      = ` FROM agent_auth_records WHERE site = $1 AND table_name = $2 `
	getSQL       = `SELECT value` + inTable + `AND key = $3`
	scanToEndSQL = `SELECT key, value` + inTable + `AND key >= $3 ORDER BY key LIMIT $4`
	scanSQL      = `SELECT key, value` + inTable + `AND key >= $3 AND key < $5 ORDER BY key LIMIT $4`
)

// reader is a [storage.Reader] on one site.
type reader struct {
	session *session
	site    string
}

func (r *reader) Get(table, key string) ([]byte, error) {
	value, err := r.fetch(table, key)
	if err != nil {
		return nil, err
	}
	return found(value)
}

func (r *reader) Scan(table, from, to string, limit int) ([]storage.Entry, error) {
	return r.scanAfter(&pgx.Batch{}, table, from, to, limit)
}

// fetch returns nil for a key that is not there.
func (r *reader) fetch(table, key string) (value []byte, err error) {
	batch := &pgx.Batch{}
	batch.Queue(getSQL, r.site, table, []byte(key)).QueryRow(func(row pgx.Row) error {
		if err := row.Scan(&value); !errors.Is(err, pgx.ErrNoRows) {
			return err
		}
		return nil
	})
	err = r.session.send(batch)
	return value, err
}

// scanAfter scans in the same round trip as the statements in batch.
func (r *reader) scanAfter(batch *pgx.Batch, table, from, to string, limit int) (entries []storage.Entry, err error) {
	query := batch.Queue(scanToEndSQL, r.site, table, []byte(from), max(limit, 0))
	if to != "" {
		query.SQL, query.Arguments = scanSQL, append(query.Arguments, []byte(to))
	}
	query.Query(func(rows pgx.Rows) error {
		var key, value []byte
		_, err := pgx.ForEachRow(rows, []any{&key, &value}, func() error {
			entries = append(entries, storage.Entry{Key: string(key), Value: value})
			return nil
		})
		return err
	})
	if err := r.session.send(batch); err != nil {
		return nil, err
	}
	return entries, nil
}

// found turns this package's nil for a missing value into the error.
func found(value []byte) ([]byte, error) {
	if value == nil {
		return nil, storage.ErrNotFound
	}
	return value, nil
}
