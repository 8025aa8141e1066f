package harness

import (
	"path/filepath"
	"testing"
)

// Store is a kind of store, named as in the Caddyfile.
type Store string

// The kinds of store.
const (
	Bolt     Store = "bolt"
	Postgres Store = "postgres"
)

// EachStore runs a test once for each kind of store, in parallel.
func EachStore(t *testing.T, test func(*testing.T, Store)) {
	for _, store := range []Store{Bolt, Postgres} {
		t.Run(string(store), func(t *testing.T) {
			t.Parallel()
			test(t, store)
		})
	}
}

// create returns the path or the DSN of a new, empty store.
func (s Store) create(t testing.TB) string {
	t.Helper()
	if s == Postgres {
		t.Skip("the harness cannot start PostgreSQL")
	}
	return filepath.Join(t.TempDir(), "store.db")
}
