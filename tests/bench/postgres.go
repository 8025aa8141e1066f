package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage/postgres"
)

// addedDelay is about what a managed database adds to a round trip.
const addedDelay = 2 * time.Millisecond

// database is the one database of a PostgreSQL server whose commits are durable.
type database struct {
	cluster *pgtest.Cluster
	dsn     string
	pid     int // of the server's first process, the parent of the rest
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
	db := &database{cluster: cluster, dsn: cluster.DSN()}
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

// afar returns s as nodes reach it through a proxy that delays each round trip,
// and the median time that a round trip then takes.
func (b *bench) afar(s store) (store, time.Duration, error) {
	network, err := s.database.cluster.StartProxy()
	if err != nil {
		return s, 0, err
	}
	b.atEnd(network.Close)
	network.Delay(addedDelay)
	dsn := network.DSN(s.database.dsn)
	s.directive = fmt.Sprintf("postgres %q", dsn)

	conn, err := pgx.Connect(b.ctx, dsn)
	if err != nil {
		return s, 0, err
	}
	defer conn.Close(b.ctx)
	var trips values
	for range 51 {
		trip, err := timed(func() error { return conn.Ping(b.ctx) })
		if err != nil {
			return s, 0, err
		}
		trips = append(trips, float64(trip.elapsed))
	}
	return s, time.Duration(trips.quantile(0.5)), nil
}
