package bolt

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	site  = "https://api.example.com"
	table = "things"
)

func open(t testing.TB, path string) *Store {
	t.Helper()
	s, err := Open(path)
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func newPath(t testing.TB) string { return filepath.Join(t.TempDir(), "store.db") }

func numbered(i int) string { return fmt.Sprintf("%08d", i) }

// fill writes n records of 100 bytes under the keys that key makes.
func fill(t testing.TB, s *Store, n, perUpdate int, key func(int) string) {
	t.Helper()
	value := make([]byte, 100)
	for first := 0; first < n; first += perUpdate {
		must(t, s.Update(t.Context(), site, func(tx storage.Tx) (err error) {
			for i := first; i < first+perUpdate; i++ {
				err = errors.Join(err, tx.Put(table, key(i), value))
			}
			return err
		}))
	}
}

// filledFile returns a closed store with branch, leaf and free pages.
func filledFile(t testing.TB) (path string) {
	t.Helper()
	path = newPath(t)
	s := open(t, path)
	fill(t, s, 1000, 500, numbered)
	must(t, s.Close())
	return path
}

func put(t testing.TB, s *Store, key string, size int) error {
	return s.Update(t.Context(), site, func(tx storage.Tx) error { return tx.Put(table, key, make([]byte, size)) })
}

func get(t testing.TB, s *Store, key string) error {
	return s.View(t.Context(), site, func(r storage.Reader) error {
		_, err := r.Get(table, key)
		return err
	})
}

// commits counts the transactions that reached the disk.
func commits(t testing.TB, s *Store) (n int) {
	t.Helper()
	must(t, s.db.View(func(tx *bbolt.Tx) error {
		n = tx.ID()
		return nil
	}))
	return n
}

// rootPage finds the test table's root.
func rootPage(t testing.TB, s *Store) (id int) {
	t.Helper()
	must(t, s.db.View(func(tx *bbolt.Tx) error {
		id = int(tx.Bucket(appendBucketName(nil, site, table)).Root())
		return nil
	}))
	return id
}

func overwrite(t testing.TB, path string, offset int, data []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = file.WriteAt(data, int64(offset))
	must(t, errors.Join(err, file.Close()))
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return data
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
