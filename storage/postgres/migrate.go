package postgres

import (
	"context"
	"embed"
	"fmt"
	"io/fs"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

//go:embed migrations/*.sql
var migrationFiles embed.FS

// migrations are applied in the order of their names. Add files, and never
// change one that was released.
var migrations, _ = fs.Glob(migrationFiles, "migrations/*.sql")

const createVersionSQL = `
	CREATE TABLE agent_auth_version (
		only_row   boolean PRIMARY KEY DEFAULT true CHECK (only_row),
		migrations integer NOT NULL CHECK (migrations >= 0),
		format     integer NOT NULL
	);
	INSERT INTO agent_auth_version (migrations, format) VALUES (0, 0)`

// migrate brings the database up to date in one transaction. If it is, migrate
// takes no lock and needs no right to create tables.
func (s *Store) migrate(ctx context.Context) error {
	session, err := begin(ctx, s.pool, roundTripTimeout, queueBeginWrite)
	if err != nil {
		return err
	}
	defer session.end()
	if v, _, err := readVersion(session); err != nil || v == currentVersion() {
		return err
	}

	// The lock waits for writers and for other nodes' migrations.
	if err := session.script(fmt.Sprintf("SELECT pg_advisory_xact_lock(%d, 0)", schemaLock)); err != nil {
		return err
	}
	v, exists, err := readVersion(session)
	if err != nil || v == currentVersion() {
		return err
	}
	if !exists {
		if err := session.script(createVersionSQL); err != nil {
			return err
		}
	}
	if err := applyMigrations(session, migrations[v.migrations:]); err != nil {
		return err
	}
	s.log.Info("migrated the database", "from", v.migrations, "to", len(migrations), "from_format", v.format, "to_format", storage.Format)
	return nil
}

func readVersion(session *session) (v version, exists bool, err error) {
	// Unlike to_regclass, a query sees a table that was created while this
	// transaction waited for its lock.
	lookup := &pgx.Batch{}
	lookup.Queue(`SELECT EXISTS (SELECT FROM pg_catalog.pg_tables
		WHERE tablename = 'agent_auth_version' AND schemaname = ANY (current_schemas(false)))`,
	).QueryRow(func(row pgx.Row) error { return row.Scan(&exists) })
	if err := session.send(lookup); err != nil || !exists {
		return v, false, err
	}
	check := &pgx.Batch{}
	check.Queue(stateSQL).QueryRow(v.scan)
	err = session.send(check)
	return v, true, err
}

func applyMigrations(session *session, names []string) error {
	for _, name := range names {
		sql, err := migrationFiles.ReadFile(name)
		if err == nil {
			err = session.script(string(sql))
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	ours, finish := currentVersion(), &pgx.Batch{}
	finish.Queue("UPDATE agent_auth_version SET migrations = $1, format = $2", ours.migrations, ours.format)
	return session.commit(finish)
}
