package postgres

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func TestNodesMigrateAtOnce(t *testing.T) {
	t.Parallel()
	const nodes = 6
	dsn := pgtest.Shared(t).Database(t)
	var starting sync.WaitGroup
	for i := range nodes {
		starting.Go(func() {
			s, err := Open(t.Context(), dsn, quiet)
			if err == nil {
				err = errors.Join(put(t.Context(), s, fmt.Sprint(i)), s.Close())
			}
			check(t, err, nil)
		})
	}
	starting.Wait()
	if got := queryInt(t, dsn, "SELECT count(*) FROM agent_auth_records"); got != nodes {
		t.Errorf("%d nodes wrote, want %d", got, nodes)
	}
}

func TestFailedMigrationLeavesNothingAndIsRetried(t *testing.T) {
	t.Parallel()
	dsn := pgtest.Shared(t).Database(t)
	pgtest.Exec(t, dsn, "CREATE TABLE agent_auth_records (theirs text)")
	s := open(t, dsn, quiet)
	wantOutage(t, s)
	if got := queryInt(t, dsn, "SELECT count(*) FROM pg_tables WHERE tablename = 'agent_auth_version'"); got != 0 {
		t.Error("the failed migration left its version table")
	}
	pgtest.Exec(t, dsn, "DROP TABLE agent_auth_records")
	eventually(t, func() error { return put(t.Context(), s, "key") })
}

func TestNewerFormat(t *testing.T) {
	t.Parallel()
	for _, column := range []string{"format", "migrations"} {
		t.Run(column, func(t *testing.T) {
			t.Parallel()
			cluster := pgtest.Shared(t)
			dsn, network := cluster.Database(t), cluster.Proxy(t)
			running := map[string]*Store{}
			for name := range calls {
				running[name] = open(t, dsn, quiet)
			}
			network.Cut()
			late := open(t, network.DSN(dsn), quiet)
			pgtest.Exec(t, dsn, "UPDATE agent_auth_version SET "+column+" = 99")
			network.Heal()

			_, err := Open(t.Context(), dsn, quiet)
			check(t, err, storage.ErrNewerFormat)
			eventually(t, func() error {
				if err := get(t.Context(), late, "key"); !errors.Is(err, storage.ErrNewerFormat) {
					return fmt.Errorf("want ErrNewerFormat, got: %w", err)
				}
				return nil
			})
			for name, call := range calls {
				check(t, call(t.Context(), running[name], "key"), storage.ErrNewerFormat)
				check(t, call(t.Context(), late, "key"), storage.ErrNewerFormat)
			}
			if got := queryInt(t, dsn, "SELECT "+column+" + (SELECT count(*) FROM agent_auth_records) FROM agent_auth_version"); got != 99 {
				t.Error("the newer database was changed")
			}
		})
	}
}

func TestOpensFormat1(t *testing.T) {
	t.Parallel()
	dsn := pgtest.Shared(t).Database(t)
	fixture, err := os.ReadFile("testdata/format1.sql")
	must(t, err)
	pgtest.Exec(t, dsn, string(fixture))
	s := open(t, dsn, quiet)
	if got, err := s.Peek(t.Context(), site, table, "\x00key\xff"); err != nil || string(got) != "value" {
		t.Errorf("Peek = %q, %v; want value", got, err)
	}
	must(t, put(t.Context(), s, "new"))
	if got := queryInt(t, dsn, formatSQL); got != storage.Format {
		t.Errorf("the database is marked as format %d, want %d", got, storage.Format)
	}
}

const formatSQL = "SELECT format FROM agent_auth_version"

// A failover to a lagging standby, or a restored dump, can take the mark away.
func TestNothingIsWrittenUnderAnEarlierMark(t *testing.T) {
	t.Parallel()
	dsn := pgtest.Shared(t).Database(t)
	s := open(t, dsn, quiet)
	pgtest.Exec(t, dsn, "UPDATE agent_auth_version SET format = 1")
	check(t, put(t.Context(), s, "key"), errOutdated)
	eventually(t, func() error { return put(t.Context(), s, "key") })
	if got := queryInt(t, dsn, formatSQL); got != storage.Format {
		t.Errorf("the database is marked as format %d, want %d", got, storage.Format)
	}
}

func TestLockKeysNeverChange(t *testing.T) {
	t.Parallel()
	// The last is the published FNV-1a value for "foobar".
	got := [3]uint32{uint32(schemaLock), uint32(siteLock), uint32(siteLockKey("foobar"))}
	if want := [3]uint32{0x61676100, 0x61676101, 0xbf9cf968}; got != want {
		t.Errorf("lock keys are %x, and older nodes use %x", got, want)
	}
}
