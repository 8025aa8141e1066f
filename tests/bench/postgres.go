package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage/postgres"
)

// database is the one database of a PostgreSQL server whose commits are durable.
type database struct {
	dsn string
	pid int // of the server's first process, the parent of the rest
}

func (b *bench) postgresStore(agents int) (store, error) {
	db, err := b.startPostgres()
	if err != nil {
		return store{}, err
	}
	opened, err := postgres.Open(b.ctx, db.dsn, slog.New(slog.DiscardHandler))
	if err != nil {
		return store{}, err
	}
	err = errors.Join(seed(b.ctx, opened, agents), opened.Close())
	return store{directive: fmt.Sprintf("postgres %q", db.dsn), agents: agents, database: db}, err
}

func (b *bench) startPostgres() (*database, error) {
	// The sizes are PostgreSQL's defaults, which pgtest lowers.
	cluster, err := pgtest.Start("fsync=on", "shared_buffers=128MB", "max_wal_size=1GB")
	if err != nil {
		return nil, err
	}
	b.atEnd(func() { _ = cluster.Close() })
	db := new(database)
	if db.dsn, err = createDatabase(b.ctx, cluster); err != nil {
		return nil, err
	}
	db.pid, err = db.number(b.ctx, `SELECT split_part(pg_read_file('postmaster.pid'), E'\n', 1)::int`)
	return db, err
}

// transactions returns how many have ended, as far as the server has counted: a
// session reports its own up to ten seconds late, and when it ends.
func (db *database) transactions(ctx context.Context) (int, error) {
	return db.number(ctx, `SELECT xact_commit + xact_rollback FROM pg_stat_database WHERE datname = current_database()`)
}

// otherSessions returns how many clients besides the caller are connected.
func (db *database) otherSessions(ctx context.Context) (int, error) {
	return db.number(ctx, `SELECT count(*) - 1 FROM pg_stat_activity WHERE backend_type = 'client backend'`)
}

func (db *database) number(ctx context.Context, query string) (n int, err error) {
	conn, err := pgx.Connect(ctx, db.dsn)
	if err != nil {
		return 0, err
	}
	defer conn.Close(ctx)
	err = conn.QueryRow(ctx, query).Scan(&n)
	return n, err
}

// createDatabase stands in for the test that [pgtest.Cluster.Database] expects.
func createDatabase(ctx context.Context, cluster *pgtest.Cluster) (dsn string, err error) {
	t, done := &standIn{ctx: ctx}, make(chan struct{})
	go func() {
		defer close(done)
		dsn = cluster.Database(t)
	}()
	<-done
	return dsn, t.err
}

type standIn struct {
	testing.TB
	ctx context.Context
	err error
}

func (t *standIn) Helper()                  {}
func (t *standIn) Cleanup(func())           {} // the whole cluster is removed
func (t *standIn) Context() context.Context { return t.ctx }
func (t *standIn) Fatal(args ...any)        { t.Fatalf("%s", fmt.Sprint(args...)) }

func (t *standIn) Fatalf(format string, args ...any) {
	t.err = fmt.Errorf(format, args...)
	runtime.Goexit()
}
