package postgres

import (
	"context"
	"errors"
	"fmt"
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
			return tx.(*writer).session.conn.QueryRow(t.Context(), "SHOW synchronous_commit").Scan(&got)
		}))
		if got != want {
			t.Errorf("synchronous_commit=%s became %s, want %s", given, got, want)
		}
	}
}

func TestLargeUpdateIsSentInPartsAndStaysAtomic(t *testing.T) {
	t.Parallel()
	s := open(t, pgtest.Shared(t).Database(t), quiet)
	for _, outcome := range []struct{ update, get error }{{os.ErrInvalid, storage.ErrNotFound}, {nil, nil}} {
		check(t, s.Update(t.Context(), site, func(tx storage.Tx) error {
			for i := range 2*maxHeldRecords + 1 {
				must(t, tx.Put(table, strconv.Itoa(i), nil))
			}
			if w := tx.(*writer); w.unsent.Len() != 1 || len(w.known) != 1 {
				t.Errorf("%d writes and %d values are held, want 1 of each", w.unsent.Len(), len(w.known))
			}
			_, err := tx.Get(table, "0")
			must(t, err)
			return outcome.update
		}), outcome.update)
		check(t, get(t.Context(), s, "0"), outcome.get)
		check(t, get(t.Context(), s, strconv.Itoa(2*maxHeldRecords)), outcome.get)
	}
}

func TestIgnoredFailureDoesNotCommit(t *testing.T) {
	t.Parallel()
	dsn := pgtest.Shared(t).Database(t)
	s := open(t, dsn, quiet)
	pgtest.Exec(t, dsn, "ALTER TABLE agent_auth_records ADD CHECK (key <> 'refused')")
	err := s.Update(t.Context(), site, func(tx storage.Tx) error {
		_, _ = tx.Put(table, "before", nil), tx.Put(table, "refused", nil)
		_, _ = tx.Scan(table, "", "", 1)
		_ = tx.Put(table, "after", nil)
		return nil
	})
	if err == nil {
		t.Error("Update succeeded")
	}
	check(t, get(t.Context(), s, "before"), storage.ErrNotFound)
	check(t, get(t.Context(), s, "after"), storage.ErrNotFound)
}

func BenchmarkUpdate(b *testing.B) {
	s := open(b, pgtest.New(b, "fsync=on").Database(b), quiet)
	value := make([]byte, 400)
	for n := 0; b.Loop(); n++ {
		must(b, s.Update(b.Context(), site, func(tx storage.Tx) error {
			for i := range 10 {
				if _, err := tx.Get(table, fmt.Sprint(n-1, "/", i)); err != nil && !errors.Is(err, storage.ErrNotFound) {
					return err
				}
			}
			_, err := tx.Scan(table, "", "", 2)
			for i := range 15 {
				err = errors.Join(err, tx.Put(table, fmt.Sprint(n, "/", i), value))
			}
			return err
		}))
	}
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
