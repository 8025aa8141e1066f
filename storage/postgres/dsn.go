package postgres

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	defaultPoolSize       = 16
	defaultConnectTimeout = 2 * time.Second

	// cancelGrace lets a statement finish after its caller has left, so that
	// clients that hang up do not cost a connection each.
	cancelGrace = 100 * time.Millisecond
)

var errBadDSN = errors.New("the PostgreSQL DSN is not valid (it is not shown, as it may hold a password): " +
	"write postgres://user:password@host:5432/database?option=value with special characters percent-encoded, " +
	"or keyword='value' pairs, and check each option's value")

// CheckDSN reports whether [Open] would accept dsn. It does not connect, and
// its error quotes nothing secret.
func CheckDSN(dsn string) error {
	_, err := parseDSN(dsn)
	return err
}

func parseDSN(dsn string) (*pgxpool.Config, error) {
	if strings.TrimSpace(dsn) == "" {
		return nil, errors.New("the PostgreSQL DSN is empty")
	}
	// Only this parser shows whether the pool's size was given.
	given, err := pgconn.ParseConfig(dsn)
	if err != nil {
		return nil, withoutDSN(err)
	}
	config, err := pgxpool.ParseConfig(dsn)
	if err != nil || misplacesPassword(given) {
		return nil, errBadDSN
	}

	if given.RuntimeParams["pool_max_conns"] == "" {
		config.MaxConns = defaultPoolSize
	}
	// A transaction's first statement tests the connection: see begin.
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false }
	conn := config.ConnConfig
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = defaultConnectTimeout
	}
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = "caddy-agent-auth"
	}
	ownMode := given.RuntimeParams["default_query_exec_mode"] == ""
	if ownMode {
		conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe // which names no statement
	}
	conn.ValidateConnect, conn.OnNotice = checkLogin(ownMode), noteAbandonedWait
	conn.BuildContextWatcherHandler = func(c *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.DeadlineContextWatcherHandler{Conn: c.Conn(), DeadlineDelay: cancelGrace}
	}
	return config, nil
}

// withoutDSN drops pgx's message, which quotes the DSN and can only guess
// where the password is in a malformed one.
func withoutDSN(err error) error {
	var unreadable *fs.PathError
	if errors.As(err, &unreadable) {
		return fmt.Errorf("the PostgreSQL DSN names a file that cannot be read: %w", unreadable.Err)
	}
	return errBadDSN
}

// misplacesPassword finds the slips that parse, but move the password into a
// field that connection errors print: an unescaped character in a URL, or an
// empty value before it, as in "user= password=secret".
func misplacesPassword(c *pgconn.Config) bool {
	names := append(slices.Collect(maps.Keys(c.RuntimeParams)), c.Host, c.Database)
	for _, fallback := range c.Fallbacks {
		names = append(names, fallback.Host)
	}
	values := append(slices.Collect(maps.Values(c.RuntimeParams)), c.Host, c.Database, c.User)
	return strings.Contains(strings.Join(names, " "), "@") || strings.Contains(strings.Join(values, " "), "password=")
}
