package postgres

import (
	"context"
	"strconv"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const keepsStatements = "keeps statements"

// checkLogin refuses a server that takes no writes. With mayPrepare, it marks a
// connection that has a server process to itself: a pooler makes up the process
// id that it states at login, and in transaction mode loses named statements.
func checkLogin(mayPrepare bool) pgconn.ValidateConnectFunc {
	return func(ctx context.Context, conn *pgconn.PgConn) error {
		results, err := conn.Exec(ctx, "SELECT current_setting('transaction_read_only'), pg_backend_pid()").ReadAll()
		if err != nil {
			return err
		}
		row := results[0].Rows[0]
		if string(row[0]) == "on" {
			return errReadOnly
		}
		if mayPrepare && string(row[1]) == strconv.FormatUint(uint64(conn.PID()), 10) {
			conn.CustomData()[keepsStatements] = true
		}
		return nil
	}
}

// prepareAll spares the server planning a batch's statements again, where it can.
func prepareAll(ctx context.Context, conn *pgx.Conn, batch *pgx.Batch) error {
	if conn.PgConn().CustomData()[keepsStatements] == nil {
		return nil
	}
	for _, query := range batch.QueuedQueries {
		if _, err := conn.Prepare(ctx, query.SQL, query.SQL); err != nil {
			return err
		}
	}
	return nil
}
