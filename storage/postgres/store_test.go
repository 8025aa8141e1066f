package postgres

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage/storagetest"
)

const (
	site  = "https://api.example.com"
	table = "things"
)

var quiet = slog.New(slog.DiscardHandler)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func TestConformance(t *testing.T) {
	t.Parallel()
	storagetest.RunShared(t, func(t *testing.T) func() (*Store, error) {
		// The store must not rely on the server's defaults.
		dsn := pgtest.Shared(t).Database(t) + "&default_transaction_isolation=serializable"
		return func() (*Store, error) { return Open(t.Context(), dsn, quiet) }
	})
}

func TestWaitingWritersHoldNoConnections(t *testing.T) {
	t.Parallel()
	s := open(t, pgtest.Shared(t).Database(t)+"&pool_max_conns=2", quiet)
	var waiting sync.WaitGroup
	must(t, s.Update(t.Context(), site, func(storage.Tx) error {
		for i := range 20 {
			waiting.Go(func() { check(t, put(t.Context(), s, strconv.Itoa(i)), nil) })
		}
		for range 20 {
			check(t, s.Update(t.Context(), "https://other.example.com", func(storage.Tx) error { return nil }), nil)
		}
		return nil
	}))
	waiting.Wait()
}

func TestPeekNeedsNoPooledConnection(t *testing.T) {
	t.Parallel()
	s := open(t, pgtest.Shared(t).Database(t)+"&pool_max_conns=1", quiet)
	must(t, put(t.Context(), s, "key"))
	must(t, s.View(t.Context(), site, func(storage.Reader) error { return peekAt(t.Context(), s, "key") }))
}

func TestCommitsAreSynchronous(t *testing.T) {
	t.Parallel()
	dsn := pgtest.Shared(t).Database(t)
	for given, want := range map[string]string{"off": "on", "local": "on", "remote_write": "on", "remote_apply": "remote_apply"} {
		var got string
		must(t, open(t, dsn+"&synchronous_commit="+given, quiet).Update(t.Context(), site, func(tx storage.Tx) error {
			return tx.(busyTx).session.conn.QueryRow(t.Context(), "SHOW synchronous_commit").Scan(&got)
		}))
		if got != want {
			t.Errorf("synchronous_commit=%s became %s, want %s", given, got, want)
		}
	}
}

func TestLargeUpdateIsSentInPartsAndStaysAtomic(t *testing.T) {
	t.Parallel()
	dsn := pgtest.Shared(t).Database(t)
	s := open(t, dsn, quiet)
	pgtest.Exec(t, dsn, "ALTER TABLE agent_auth_records ADD CHECK (key <> 'refused')")
	for _, last := range []string{"refused", "taken"} {
		err := s.Update(t.Context(), site, func(tx storage.Tx) (err error) {
			for i := range maxPartRecords {
				err = errors.Join(err, tx.Put(table, strconv.Itoa(i), nil))
			}
			return errors.Join(err, tx.Put(table, last, nil))
		})
		stored := queryInt(t, dsn, "SELECT count(*) FROM agent_auth_records")
		if refused := last == "refused"; refused && (err == nil || stored != 0) || !refused && (err != nil || stored != maxPartRecords+1) {
			t.Errorf("with a last key that is %s: got %v and %d records", last, err, stored)
		}
	}
}

func TestABusyWriterIsNotTakenForASilentOne(t *testing.T) {
	t.Parallel()
	must(t, open(t, pgtest.Shared(t).Database(t), quiet).Update(t.Context(), site, func(tx storage.Tx) (err error) {
		for began := time.Now(); err == nil && time.Since(began) < 2500*time.Millisecond; time.Sleep(10 * time.Millisecond) {
			err = tx.Put(table, "key", nil)
		}
		return err
	}))
}

func open(t testing.TB, dsn string, log *slog.Logger) *Store {
	t.Helper()
	s, err := Open(t.Context(), dsn, log)
	must(t, err)
	t.Cleanup(func() { check(t, s.Close(), nil) })
	return s
}

func put(ctx context.Context, s *Store, key string) error {
	return s.Update(ctx, site, func(tx storage.Tx) error { return tx.Put(table, key, []byte(key)) })
}

func get(ctx context.Context, s *Store, key string) error {
	return s.View(ctx, site, func(r storage.Reader) error {
		_, err := r.Get(table, key)
		return err
	})
}

func peekAt(ctx context.Context, s *Store, key string) error {
	_, err := s.Peek(ctx, site, table, key)
	return err
}

// calls are the three ways to reach the database.
var calls = map[string]func(context.Context, *Store, string) error{"Update": put, "View": get, "Peek": peekAt}

func queryInt(t *testing.T, dsn, sql string) (n int) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), dsn)
	must(t, err)
	defer conn.Close(t.Context())
	must(t, conn.QueryRow(t.Context(), sql).Scan(&n))
	return n
}

func eventually(t *testing.T, try func() error) {
	t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for err := try(); err != nil; err = try() {
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func check(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got error %v, want %v", got, want)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
