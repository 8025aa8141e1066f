package postgres

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// useAtOnce makes every kind of call from many goroutines.
func useAtOnce(t *testing.T, s *Store) {
	var users sync.WaitGroup
	for i := range 8 {
		users.Go(func() {
			for n := range 5 {
				key := fmt.Sprint(i, "\x00\\\xff", n)
				check(t, errors.Join(put(t.Context(), s, key), get(t.Context(), s, key), peekAt(t.Context(), s, key)), nil)
				check(t, s.Speculate(t.Context(), site, func(tx storage.Tx) error {
					_, err := tx.Get(table, key)
					return errors.Join(err, tx.Delete(table, key))
				}), nil)
				check(t, get(t.Context(), s, key), storage.ErrNotFound)
			}
		})
	}
	users.Wait()
}

func TestPoolerInTransactionMode(t *testing.T) {
	t.Parallel()
	pooler := pgtest.New(t).Pooler(t)
	for _, option := range []string{"", "&default_query_exec_mode=exec", "&default_query_exec_mode=simple_protocol"} {
		useAtOnce(t, open(t, pooler.DSN+option, quiet))
	}
}

func TestPoolerPointedAtAStandby(t *testing.T) {
	t.Parallel()
	primary := pgtest.New(t)
	pooler := primary.Pooler(t)
	s := open(t, pooler.DSN, quiet)
	must(t, put(t.Context(), s, "key"))
	fillPool(t, s, 3)
	standby := primary.Standby(t)
	pooler.PointAt(t, standby)
	wantOutage(t, s)

	must(t, standby.Promote())
	eventually(t, func() error { return put(t.Context(), s, "key") })
}

func TestNodeLeavesAPrimaryThatIsMadeReadOnly(t *testing.T) {
	t.Parallel()
	old := pgtest.New(t)
	must(t, put(t.Context(), open(t, old.DSN(), quiet), "revoked"))
	promoted := old.Standby(t)
	stores := map[string]*Store{}
	for name := range calls {
		stores[name] = open(t, old.EitherDSN(promoted), quiet)
		fillPool(t, stores[name], 2)
	}
	pgtest.Exec(t, old.DSN(), "ALTER SYSTEM SET default_transaction_read_only = on")
	pgtest.Exec(t, old.DSN(), "SELECT pg_reload_conf()")
	must(t, promoted.Promote())
	pgtest.Exec(t, promoted.DSN(), "DELETE FROM agent_auth_records")
	awaitCount(t, old.DSN(), "SELECT current_setting('default_transaction_read_only')::boolean::int", 1)

	check(t, get(t.Context(), stores["View"], "revoked"), storage.ErrNotFound)
	check(t, peekAt(t.Context(), stores["Peek"], "revoked"), storage.ErrNotFound)
	must(t, put(t.Context(), stores["Update"], "new"))
	awaitCount(t, promoted.DSN(), "SELECT count(*) FROM agent_auth_records", 1)
}

func TestNothingIsAcknowledgedWithoutTheSynchronousStandby(t *testing.T) {
	t.Parallel()
	primary := pgtest.New(t, pgtest.Synchronous, "client_min_messages=error")
	standby := primary.Standby(t)
	s := open(t, primary.DSN(), quiet)
	eventually(t, func() error { return put(t.Context(), s, "before") })
	must(t, standby.Crash())

	// A retry finds its work done: in a transaction that writes the same, or nothing.
	write := func(tx storage.Tx) error { return tx.Put(table, "key", nil) }
	find := func(tx storage.Tx) error {
		_, err := tx.Get(table, "key")
		return err
	}
	for _, fn := range []func(storage.Tx) error{write, write, find} {
		outcome := make(chan error)
		go func() { outcome <- s.Speculate(t.Context(), site, fn) }()
		awaitCount(t, primary.DSN(), "SELECT count(pg_cancel_backend(pid)) FROM pg_stat_activity WHERE wait_event = 'SyncRep'", 1)
		check(t, <-outcome, errNotReplicated)
	}

	must(t, standby.Start())
	eventually(t, func() error { return s.Speculate(t.Context(), site, find) })
	must(t, errors.Join(primary.Crash(), standby.Promote()))
	must(t, get(t.Context(), open(t, standby.DSN(), quiet), "key"))
}

func TestPollingConnectionIsNotRenewed(t *testing.T) {
	t.Parallel()
	s := open(t, pgtest.Shared(t).Database(t)+"&pool_max_conn_lifetime=1ms&pool_max_conn_idle_time=1ms&pool_health_check_period=1ms", quiet)
	for i := range 5 {
		check(t, peekAt(t.Context(), s, strconv.Itoa(i)), storage.ErrNotFound)
		time.Sleep(5 * time.Millisecond)
	}
	if logins := s.peekPool.Stat().NewConnsCount(); logins != 1 {
		t.Errorf("the polling connection logged in %d times, want once", logins)
	}
}

func awaitCount(t *testing.T, dsn, sql string, want int) {
	t.Helper()
	eventually(t, func() error {
		if got := queryInt(t, dsn, sql); got != want {
			return fmt.Errorf("%s: got %d, want %d", sql, got, want)
		}
		return nil
	})
}

func TestADirectConnectionKeepsItsStatements(t *testing.T) {
	t.Parallel()
	var kept int
	must(t, open(t, pgtest.Shared(t).Database(t), quiet).Update(t.Context(), site, func(tx storage.Tx) error {
		return tx.(busyTx).session.conn.QueryRow(t.Context(), "SELECT count(*) FROM pg_prepared_statements").Scan(&kept)
	}))
	if kept == 0 {
		t.Error("the server has no prepared statement")
	}
}

func TestErrorsTellWhetherAWriteMayHaveHappened(t *testing.T) {
	t.Parallel()
	primary := pgtest.New(t, pgtest.Synchronous)
	standby := primary.Standby(t)
	s := open(t, primary.DSN(), quiet)
	eventually(t, func() error { return put(t.Context(), s, "before") })
	must(t, standby.Crash())

	// A commit holds the site's lock for as long as it waits for the standby.
	const cause = "as when a synchronous standby is down"
	holder, err := pgx.Connect(t.Context(), primary.DSN())
	must(t, err)
	defer holder.Close(t.Context())
	_, err = holder.Exec(t.Context(), "SELECT pg_advisory_lock($1, $2)", siteLock, siteLockKey(site))
	must(t, err)
	if err := put(t.Context(), s, "behind"); errors.Is(err, storage.ErrUnconfirmed) || !strings.Contains(fmt.Sprint(err), cause+"; nothing was written") {
		t.Errorf("a write that waited for the lock got %v", err)
	}
	must(t, holder.Close(t.Context()))
	if err := put(t.Context(), s, "waiting"); !errors.Is(err, storage.ErrUnconfirmed) || !strings.Contains(err.Error(), cause) {
		t.Errorf("a write that waited for the standby got %v", err)
	}
}
