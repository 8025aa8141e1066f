package postgres

import (
	"context"
	"embed"
	"errors"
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

// version is the state of a database: how many migrations made its tables, and
// the [storage.Format] of the records in them.
type version struct{ migrations, format int }

func currentVersion() version { return version{migrations: len(migrations), format: storage.Format} }

// errOutdated means that a database which this node had prepared was put back
// to an earlier state. Until it is marked again, an earlier release would read
// what this one wrote.
var errOutdated = errors.New("agent_auth_version states an earlier format than it did")

const versionSQL = "SELECT migrations, format FROM agent_auth_version"

// scan reads the answer to versionSQL, and fails if it is newer than ours.
func (v *version) scan(row pgx.Row) error {
	err := row.Scan(&v.migrations, &v.format)
	if errors.Is(err, pgx.ErrNoRows) {
		return fmt.Errorf("%w: table agent_auth_version is empty", storage.ErrDamaged)
	}
	if ours := currentVersion(); v.migrations > ours.migrations || v.format > ours.format {
		return fmt.Errorf("%w: agent_auth_version states format %d and migration %d, and this release has %d and %d",
			storage.ErrNewerFormat, v.format, v.migrations, ours.format, ours.migrations)
	}
	return err
}

// queueVersionCheck fails the batch unless the database's version is ours.
func queueVersionCheck(b *pgx.Batch) {
	b.Queue(versionSQL).QueryRow(func(row pgx.Row) error {
		var v version
		if err := v.scan(row); err != nil || v == currentVersion() {
			return err
		}
		return errOutdated
	})
}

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
	check.Queue(versionSQL).QueryRow(v.scan)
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
	finish.Queue("COMMIT")
	return session.send(finish)
}
