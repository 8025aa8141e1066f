//go:build linux || darwin

package bolt

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func TestFilesArePrivate(t *testing.T) {
	t.Parallel()
	created, copied := filepath.Join(t.TempDir(), "a", "b", "store.db"), filledFile(t)
	must(t, os.Chmod(copied, 0o644))
	open(t, created)
	open(t, copied)
	for path, want := range map[string]os.FileMode{created: 0o600, copied: 0o600, filepath.Dir(created): 0o700} {
		info, err := os.Stat(path)
		must(t, err)
		if got := info.Mode().Perm(); got != want {
			t.Errorf("%s has mode %o, want %o", path, got, want)
		}
	}
}

func TestDamageWhileOpenStopsWrites(t *testing.T) {
	t.Parallel()
	damages := map[string]func(*testing.T, *Store){
		"page overwritten":    func(t *testing.T, s *Store) { overwrite(t, s.path, rootPage(t, s)*pageSize, make([]byte, pageSize)) },
		"headers overwritten": func(t *testing.T, s *Store) { overwrite(t, s.path, 0, make([]byte, 2*pageSize)) },
		"truncated":           func(t *testing.T, s *Store) { must(t, os.Truncate(s.path, int64(2*pageSize))) },
		"emptied":             func(t *testing.T, s *Store) { must(t, os.Truncate(s.path, 0)) },
	}
	finders := map[string]func(*testing.T, *Store) error{
		"Get": func(t *testing.T, s *Store) error { return get(t, s, numbered(1)) },
		"Put": func(t *testing.T, s *Store) error { return put(t, s, numbered(1), 1) },
		"ignored Scan": func(t *testing.T, s *Store) error {
			return s.Update(t.Context(), site, func(tx storage.Tx) error {
				_ = tx.Put("other", "key", nil)
				_, _ = tx.Scan(table, "", "", 1)
				return nil
			})
		},
	}
	for damageName, damage := range damages {
		for finderName, find := range finders {
			t.Run(damageName+"/"+finderName, func(t *testing.T) {
				t.Parallel()
				s := open(t, filledFile(t))
				damage(t, s)
				before := readFile(t, s.path)
				check(t, find(t, s), storage.ErrDamaged)
				check(t, get(t, s, numbered(1)), storage.ErrDamaged)
				check(t, s.Update(t.Context(), site, func(tx storage.Tx) error { return tx.Put("other", "key", nil) }), storage.ErrDamaged)
				_ = s.Close() // must return
				if !bytes.Equal(before, readFile(t, s.path)) {
					t.Error("the file was changed")
				}
			})
		}
	}
}

func TestFaultWhileReadingAValue(t *testing.T) {
	t.Parallel()
	s := open(t, filledFile(t))
	check(t, s.View(t.Context(), site, func(r storage.Reader) error {
		value, err := r.Get(table, numbered(1))
		must(t, errors.Join(err, os.Truncate(s.path, int64(2*pageSize))))
		t.Errorf("read %d from beyond the end of the file", value[0])
		return nil
	}), storage.ErrDamaged)
}

func TestFaultWhileCommitting(t *testing.T) {
	t.Parallel()
	s := open(t, filledFile(t))
	check(t, s.Update(t.Context(), site, func(tx storage.Tx) error {
		return errors.Join(tx.Put(table, "key", nil), os.Truncate(s.path, int64(2*pageSize)))
	}), storage.ErrDamaged)
	must(t, s.Close())
}

// limitFileSize makes writes past size fail, as on a full disk. It affects the
// whole process, so its callers are not parallel.
func limitFileSize(t *testing.T, size int) (lift func()) {
	var before syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &before))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: uint64(size), Max: before.Max}))
	lift = func() { must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &before)) }
	t.Cleanup(lift)
	return lift
}

func TestFullDisk(t *testing.T) {
	// The first fails a write halfway, the second the growth of the file.
	for _, size := range []int{storage.MaxValueSize / 2, storage.MaxValueSize} {
		synctest.Test(t, func(t *testing.T) {
			s := open(t, filledFile(t))
			lift := limitFileSize(t, 400<<10)
			wantFailure := func(err error) {
				if !errors.Is(err, storage.ErrUnconfirmed) || errors.Is(err, storage.ErrDamaged) || errors.Is(err, os.ErrExist) {
					t.Errorf("got error %v, want the commit's", err)
				}
			}
			inOneBatch(t, s, func() {},
				func() { wantFailure(put(t, s, "small", 1)) },
				func() { wantFailure(put(t, s, "large", size)) },
				func() { wantFailure(s.Update(t.Context(), site, func(storage.Tx) error { return os.ErrExist })) },
			)
			check(t, get(t, s, numbered(999)), nil)
			check(t, get(t, s, "small"), storage.ErrNotFound)

			lift()
			must(t, errors.Join(put(t, s, "large", size), s.Close()))
			must(t, get(t, open(t, s.path), "large"))
		})
	}
}

func TestFullDiskAtCreation(t *testing.T) {
	path := newPath(t)
	lift := limitFileSize(t, 3*pageSize)
	_, err := Open(path)
	lift()
	check(t, err, syscall.EFBIG)
	must(t, put(t, open(t, path), "key", 1))
}
