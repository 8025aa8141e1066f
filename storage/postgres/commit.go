package postgres

import (
	"errors"
	"fmt"
	"iter"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/draft"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// A large transaction is sent in parts of this size, each with its own timeout.
const (
	maxPartRecords = 4000
	maxPartBytes   = 4 << 20
)

const (
	insertSQL     = `INSERT INTO agent_auth_records (site, table_name, key, value) `
	orReplaceSQL  = ` ON CONFLICT (site, table_name, key) DO UPDATE SET value = excluded.value`
	putRecordsSQL = insertSQL + `SELECT $1, * FROM unnest($2::text[], $3::bytea[], $4::bytea[])` + orReplaceSQL

	// A join could be planned as a scan of the whole site.
	deleteRecordsSQL = `DELETE FROM agent_auth_records WHERE ctid = ANY (ARRAY (
		SELECT (SELECT ctid FROM agent_auth_records r WHERE r.site = $1 AND r.table_name = gone.table_name AND r.key = gone.key)
		FROM unnest($2::text[], $3::bytea[]) AS gone (table_name, key)))`

	// A commit that gave up waiting for the standby is visible all the same, so
	// its retry finds nothing to do. Only a transaction that writes waits for
	// the standby, and with that for all commits before it.
	awaitStandbySQL = insertSQL + `SELECT $1, 'standby', 'wait', '' WHERE current_setting('synchronous_standby_names') <> ''` + orReplaceSQL
)

var errNotReplicated = errors.New("the commit did not reach the synchronous standby")

// part is writes that travel together.
type part struct {
	putTables, deleteTables        []string
	putKeys, putValues, deleteKeys [][]byte
	records, bytes                 int
}

func (p *part) add(key draft.Key, value []byte) {
	if value == nil {
		p.deleteTables, p.deleteKeys = append(p.deleteTables, key.Table), append(p.deleteKeys, []byte(key.Key))
	} else {
		p.putTables, p.putKeys, p.putValues = append(p.putTables, key.Table), append(p.putKeys, []byte(key.Key)), append(p.putValues, value)
	}
	p.records, p.bytes = p.records+1, p.bytes+len(key.Key)+len(value)
}

func (p *part) batch(site string) *pgx.Batch {
	b := &pgx.Batch{}
	if len(p.deleteKeys) > 0 {
		b.Queue(deleteRecordsSQL, site, p.deleteTables, p.deleteKeys)
	}
	if len(p.putKeys) > 0 {
		b.Queue(putRecordsSQL, site, p.putTables, p.putKeys, p.putValues)
	}
	return b
}

// commit ends a transaction with its writes, each of another key.
func commit(session *session, site string, writes iter.Seq2[draft.Key, []byte]) error {
	var last part
	for key, value := range writes {
		if last.records >= maxPartRecords || last.bytes >= maxPartBytes {
			if err := session.send(last.batch(site)); err != nil {
				return err
			}
			last = part{}
		}
		last.add(key, value)
	}
	batch := last.batch(site)
	if len(last.putKeys) == 0 {
		batch.Queue(awaitStandbySQL, site)
	}
	return session.commit(batch)
}

// noteAbandonedWait marks a connection whose wait for the standby was cancelled,
// for which PostgreSQL sends a warning and then reports success.
func noteAbandonedWait(conn *pgconn.PgConn, notice *pgconn.Notice) {
	if notice.Routine == "SyncRepWaitForLSN" {
		conn.CustomData()[abandonedWait] = true
	}
}

const abandonedWait = "abandoned wait"

// commit sends the last statements of a transaction, and COMMIT.
func (s *session) commit(batch *pgx.Batch) error {
	if s.err != nil {
		return s.err
	}
	marks := s.conn.Conn().PgConn().CustomData()
	delete(marks, abandonedWait)
	batch.Queue("COMMIT")
	err := s.send(batch)
	switch {
	case errors.Is(err, errNoAnswer):
		err = fmt.Errorf("%w, as when a synchronous standby is down", err)
	case err == nil && marks[abandonedWait] != nil:
		err = databaseError(errNotReplicated)
	case err == nil:
		return nil
	}
	return fmt.Errorf("%w; %w", err, storage.ErrUnconfirmed)
}
