package main

import (
	"context"
	"errors"
	"fmt"
	"log"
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
	return store{directive: fmt.Sprintf("postgres %q", db.dsn), kind: "PostgreSQL", agents: agents, database: db}, err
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

// farStore is reached through a proxy that delays each round trip.
func (b *bench) farStore(agents int) (store, error) {
	s, err := b.postgresStore(agents)
	if err != nil {
		return s, err
	}
	network, err := s.database.cluster.StartProxy()
	if err != nil {
		return s, err
	}
	b.atEnd(network.Close)
	network.Delay(addedDelay)
	dsn := network.DSN(s.database.dsn)
	s.directive, s.kind = fmt.Sprintf("postgres %q", dsn), fmt.Sprintf("PostgreSQL %v away", addedDelay)
	return s, logRoundTrip(b.ctx, dsn)
}

func logRoundTrip(ctx context.Context, dsn string) error {
	conn, err := pgx.Connect(ctx, dsn)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	var trips values
	for range 51 {
		trip, err := timed(func() error { return conn.Ping(ctx) })
		if err != nil {
			return err
		}
		trips = append(trips, elapsedMillis(trip))
	}
	log.Printf("a round trip through the proxy takes %s ms", trips)
	return nil
}
