package bolt

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

var pageSize = os.Getpagesize()

// editRaw changes a file the way another program would.
func editRaw(t *testing.T, path string, edit func(*bbolt.Tx) error) {
	t.Helper()
	db, err := bbolt.Open(path, 0o600, nil)
	must(t, err)
	if edit != nil {
		err = db.Update(edit)
	}
	must(t, errors.Join(err, db.Close()))
}

func setFormat(format string) func(*bbolt.Tx) error {
	return func(tx *bbolt.Tx) error { return tx.Bucket([]byte(metaBucket)).Put([]byte(formatKey), []byte(format)) }
}

func wantRefused(t *testing.T, path string, want error) {
	t.Helper()
	before := readFile(t, path)
	for range 2 { // the first attempt must not keep the lock
		if _, err := Open(path); !errors.Is(err, want) || !strings.Contains(err.Error(), path) {
			t.Errorf("got error %v, want %v with the path", err, want)
		}
	}
	if !bytes.Equal(before, readFile(t, path)) {
		t.Error("the file was changed")
	}
}

func TestDamagedFileIsRefusedAndLeftAlone(t *testing.T) {
	t.Parallel()
	original := filledFile(t)
	s := open(t, original)
	root := rootPage(t, s)
	must(t, s.Close())
	good := readFile(t, original)
	patched := func(offset int, data []byte) []byte {
		file := bytes.Clone(good)
		copy(file[offset:], data)
		return file
	}
	firstChild := root*pageSize + pageHeaderSize + 8
	leaf := int(byteOrder.Uint64(good[firstChild:])) * pageSize
	garbage := bytes.Repeat([]byte("garbage\n"), pageSize)

	for name, file := range map[string][]byte{
		"one byte":           {1},
		"garbage":            garbage,
		"zeros":              make([]byte, len(good)),
		"one page left":      good[:pageSize],
		"headers left":       good[:2*pageSize],
		"cut in the middle":  good[:10*pageSize+1],
		"first header":       patched(40, []byte("x")),
		"second header":      patched(pageSize+40, []byte("x")),
		"root zeroed":        patched(root*pageSize, make([]byte, pageSize)),
		"leaf overwritten":   patched(leaf, garbage[:pageSize]),
		"leaf half written":  patched(leaf+pageSize/2, garbage[:pageSize/2]),
		"key outside a page": patched(leaf+pageHeaderSize+4, []byte{0x7f, 0xff, 0xff, 0x7f}),
		"cycle":              patched(firstChild, byteOrder.AppendUint64(nil, uint64(root))),
		"child past the end": patched(firstChild, byteOrder.AppendUint64(nil, math.MaxUint64)),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path := newPath(t)
			must(t, os.WriteFile(path, file, 0o600))
			wantRefused(t, path, storage.ErrDamaged)
		})
	}
}

func TestOtherFormatsAreRefusedAndLeftAlone(t *testing.T) {
	t.Parallel()
	newer := strconv.Itoa(storage.Format + 1)
	for format, want := range map[string]error{newer: storage.ErrNewerFormat, "0": storage.ErrDamaged, "one": storage.ErrDamaged} {
		path := filledFile(t)
		editRaw(t, path, setFormat(format))
		wantRefused(t, path, want)
	}
	// A later release may lay its buckets out differently.
	nested := filledFile(t)
	editRaw(t, nested, func(tx *bbolt.Tx) error {
		_, err := tx.Bucket([]byte(metaBucket)).CreateBucket([]byte("nested"))
		return errors.Join(err, setFormat(newer)(tx))
	})
	wantRefused(t, nested, storage.ErrNewerFormat)

	foreign := newPath(t)
	editRaw(t, foreign, func(tx *bbolt.Tx) error {
		_, err := tx.CreateBucket([]byte("theirs"))
		return err
	})
	wantRefused(t, foreign, storage.ErrDamaged)
}

// A file that passes the check must be safe to use, whatever was done to it.
func TestRandomDamageIsRefusedOrHarmless(t *testing.T) {
	t.Parallel()
	good, path := readFile(t, filledFile(t)), newPath(t)
	good = good[:(len(bytes.TrimRight(good, "\x00"))/pageSize+2)*pageSize]
	random := rand.New(rand.NewPCG(1, 2))
	outcomes := map[bool]int{}
	for range 150 {
		file := bytes.Clone(good)
		file[random.IntN(len(good)/pageSize)*pageSize+random.IntN(64)] ^= 1 << random.IntN(8)
		must(t, os.WriteFile(path, file, 0o600))
		s, err := Open(path)
		if outcomes[err == nil]++; err != nil {
			check(t, err, storage.ErrDamaged)
			continue
		}
		must(t, s.Update(t.Context(), site, func(tx storage.Tx) error {
			entries, err := tx.Scan(table, "", "", math.MaxInt)
			for _, e := range entries {
				err = errors.Join(err, tx.Delete(table, e.Key))
			}
			return err
		}))
		must(t, errors.Join(s.Close(), inspect(path)))
	}
	if outcomes[true] == 0 || outcomes[false] == 0 {
		t.Errorf("%d files opened and %d were refused, want some of each", outcomes[true], outcomes[false])
	}
}

// Refusing a sound file would be an outage, so the check sees many shapes of
// tree. Long keys make it deep.
func TestEveryCommitPassesTheCheck(t *testing.T) {
	t.Parallel()
	s := open(t, newPath(t))
	random := rand.New(rand.NewPCG(3, 4))
	key := func() string { return numbered(random.IntN(2000)) + strings.Repeat("k", random.IntN(600)) }
	for range 60 {
		outcome := []error{nil, nil, nil, os.ErrInvalid}[random.IntN(4)]
		check(t, s.Update(t.Context(), site, func(tx storage.Tx) error {
			for range random.IntN(120) {
				must(t, tx.Put(table, key(), make([]byte, random.IntN(2)<<random.IntN(14))))
			}
			entries, err := tx.Scan(table, []string{"", key()}[random.IntN(2)], "", 1<<random.IntN(10))
			for _, e := range entries {
				err = errors.Join(err, tx.Delete(table, e.Key))
			}
			must(t, err)
			return outcome
		}), outcome)
		must(t, checkPages(s.path, pageSize, fullCheckLimit))
	}
}

func TestLargeFileIsCheckedDownToItsTableRoots(t *testing.T) {
	t.Parallel()
	path := filledFile(t)
	s := open(t, path)
	root := rootPage(t, s) * pageSize
	must(t, s.Close())
	leaf := int(byteOrder.Uint64(readFile(t, path)[root+pageHeaderSize+8:])) * pageSize

	overwrite(t, path, leaf, make([]byte, pageSize))
	check(t, checkPages(path, pageSize, 0), nil)
	overwrite(t, path, root, make([]byte, pageSize))
	check(t, checkPages(path, pageSize, 0), storage.ErrDamaged)
}

func TestInterruptedCreationIsFinished(t *testing.T) {
	t.Parallel()
	empty, bare := newPath(t), newPath(t)
	must(t, os.WriteFile(empty, nil, 0o600))
	editRaw(t, bare, nil)
	for _, path := range []string{empty, bare} {
		s := open(t, path)
		must(t, errors.Join(put(t, s, "key", 1), s.Close()))
		must(t, get(t, open(t, path), "key"))
	}
}

func TestFileInUse(t *testing.T) {
	t.Parallel()
	path := newPath(t)
	open(t, path)
	if _, err := Open(path); err == nil || !strings.Contains(err.Error(), path+": another process holds") {
		t.Errorf("got error %v, want one that blames another process", err)
	}
}

func TestDirectoryIsNotAStore(t *testing.T) {
	t.Parallel()
	if _, err := Open(t.TempDir()); err == nil || !strings.Contains(err.Error(), "not a regular file") {
		t.Errorf("got error %v, want one that says what the path is", err)
	}
}

// Every later release must open testdata/format1.db.gz. Never change it.
func TestOpensFormat1(t *testing.T) {
	t.Parallel()
	unzipped, err := gzip.NewReader(bytes.NewReader(readFile(t, "testdata/format1.db.gz")))
	must(t, err)
	file, err := io.ReadAll(unzipped)
	must(t, err)
	path := newPath(t)
	must(t, os.WriteFile(path, file, 0o600))
	s := open(t, path)
	must(t, errors.Join(get(t, s, numbered(0)), get(t, s, numbered(999)), put(t, s, "new", 1), s.Close()))
	editRaw(t, path, func(tx *bbolt.Tx) error {
		if got := string(tx.Bucket([]byte(metaBucket)).Get([]byte(formatKey))); got != strconv.Itoa(storage.Format) {
			t.Errorf("the file is marked as format %s, want %d", got, storage.Format)
		}
		return nil
	})
}
