package postgres

import (
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/draft"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	inTable      = ` FROM agent_auth_records WHERE site = $1 AND table_name = $2 `
	getSQL       = `SELECT value` + inTable + `AND key = $3`
	scanToEndSQL = `SELECT key, value` + inTable + `AND key >= $3 ORDER BY key LIMIT $4`
	scanSQL      = `SELECT key, value` + inTable + `AND key >= $3 AND key < $5 ORDER BY key LIMIT $4`

	// fetchSQL is one walk along the index for each span.
	fetchSQL = `SELECT span.n, r.key, r.value
		FROM unnest($2::text[], $3::bytea[], $4::bytea[], $5::bigint[]) WITH ORDINALITY AS span (table_name, first, beyond, most, n),
		LATERAL (
			SELECT key, value FROM agent_auth_records
			WHERE site = $1 AND table_name = span.table_name AND key >= span.first AND key < span.beyond
			ORDER BY key LIMIT span.most
		) r
		ORDER BY r.key`
)

// reader is a [storage.Reader] on one site.
type reader struct {
	session *session
	site    string
}

func (r *reader) Get(table, key string) (value []byte, err error) {
	batch := &pgx.Batch{}
	batch.Queue(getSQL, r.site, table, []byte(key)).QueryRow(func(row pgx.Row) error {
		if err := row.Scan(&value); !errors.Is(err, pgx.ErrNoRows) {
			return err
		}
		return nil
	})
	if err := r.session.send(batch); err != nil {
		return nil, err
	}
	return found(value)
}

func (r *reader) Scan(table, from, to string, limit int) (entries []storage.Entry, err error) {
	batch := &pgx.Batch{}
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

// queueFetch reads any number of spans in one statement. The answers are filled
// in when the batch is sent.
func queueFetch(b *pgx.Batch, site string, spans []draft.Span) (answers [][]storage.Entry) {
	n := len(spans)
	if n == 0 {
		return nil
	}
	tables, from, to, limits := make([]string, n), make([][]byte, n), make([][]byte, n), make([]int64, n)
	for i, span := range spans {
		tables[i], from[i], to[i], limits[i] = span.Table, []byte(span.From), []byte(span.To), int64(span.Limit)
	}
	answers = make([][]storage.Entry, n)
	b.Queue(fetchSQL, site, tables, from, to, limits).Query(func(rows pgx.Rows) error {
		var ordinal int
		var key, value []byte
		_, err := pgx.ForEachRow(rows, []any{&ordinal, &key, &value}, func() error {
			answers[ordinal-1] = append(answers[ordinal-1], storage.Entry{Key: string(key), Value: value})
			return nil
		})
		return err
	})
	return answers
}

// found turns this package's nil for a missing value into the error.
func found(value []byte) ([]byte, error) {
	if value == nil {
		return nil, storage.ErrNotFound
	}
	return value, nil
}
