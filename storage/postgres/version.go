package postgres

import (
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// stateSQL is part of every transaction and look-up, because the server behind
// a connection can be migrated, demoted or, behind a pooler, replaced.
const stateSQL = `SELECT migrations, format, pg_is_in_recovery() OR current_setting('default_transaction_read_only')::boolean
	FROM agent_auth_version`

var (
	errReadOnly = errors.New("the server is a standby or read-only, and may not know of a revocation")
	// errOutdated means that a database which this node had prepared was put
	// back to an earlier state. Until it is marked again, an earlier release
	// would read what this one wrote.
	errOutdated = errors.New("agent_auth_version states an earlier format than it did")
)

// version is the state of a database: how many migrations made its tables, and
// the [storage.Format] of the records in them.
type version struct{ migrations, format int }

func currentVersion() version { return version{migrations: len(migrations), format: storage.Format} }

// scan reads the answer to [stateSQL]. It fails if the version is newer than
// ours, or the server is not the primary.
func (v *version) scan(row pgx.Row) error {
	var readOnly bool
	err := row.Scan(&v.migrations, &v.format, &readOnly)
	if readOnly {
		return errReadOnly
	}
	if errors.Is(err, pgx.ErrNoRows) {
		return fmt.Errorf("%w: table agent_auth_version is empty", storage.ErrDamaged)
	}
	if ours := currentVersion(); v.migrations > ours.migrations || v.format > ours.format {
		return fmt.Errorf("%w: agent_auth_version states format %d and migration %d, and this release has %d and %d",
			storage.ErrNewerFormat, v.format, v.migrations, ours.format, ours.migrations)
	}
	return err
}

// queueStateCheck fails the batch unless it runs on a primary with our version.
func queueStateCheck(b *pgx.Batch) {
	b.Queue(stateSQL).QueryRow(func(row pgx.Row) error {
		var v version
		if err := v.scan(row); err != nil || v == currentVersion() {
			return err
		}
		return errOutdated
	})
}

// isReadOnly reports whether err came from a server that is not the primary.
func isReadOnly(err error) bool {
	const readOnlyTransaction, notDuringRecovery = "25006", "0A000"
	return errors.Is(err, errReadOnly) || hasCode(err, readOnlyTransaction, notDuringRecovery)
}
