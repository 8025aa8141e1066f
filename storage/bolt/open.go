package bolt

import (
	"errors"
	"fmt"
	"io/fs"
	"math/bits"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strconv"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	lockTimeout = 2 * time.Second
	growthStep  = 1 << 20

	metaBucket = "agent_auth"
	formatKey  = "format"
)

// Open opens the store at path. If there is no file or an empty one, it creates
// the store, and any missing directories, for the current user alone. A store
// of an earlier format is marked with [storage.Format].
//
// It fails with [storage.ErrDamaged] or [storage.ErrNewerFormat] without
// changing the file, and after two seconds if another process has it open.
func Open(path string) (*Store, error) {
	db, err := openChecked(path)
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = errors.New("another process holds the file; stop it, or give each its own file")
	}
	if err != nil {
		return nil, fileError(path, err)
	}
	s := &Store{path: path, db: db, turns: make(chan *batch), closing: make(chan struct{})}
	go s.commitBatches()
	return s, nil
}

func openChecked(path string) (*bbolt.DB, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	if err := inspect(path); err != nil {
		return nil, err
	}
	options := &bbolt.Options{Timeout: lockTimeout, InitialMmapSize: initialMapSize(), FreelistType: bbolt.FreelistMapType, NoStatistics: true}
	db, err := bbolt.Open(path, 0o600, options)
	if errors.Is(err, syscall.ENOMEM) {
		// Address space is limited, as by ulimit -v, so leave it to the heap.
		options.InitialMmapSize = 0
		db, err = bbolt.Open(path, 0o600, options)
	}
	if err != nil {
		return nil, errors.Join(err, discardPartialCreation(path, err))
	}
	db.AllocSize = growthStep
	if err := adopt(db); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// initialMapSize reserves address space, not memory: growing the map has to
// wait for every reader. Windows would grow the file to match, and 32-bit
// systems have no space to spare.
func initialMapSize() int {
	if runtime.GOOS == "windows" {
		return 0
	}
	const size = 16 << 30 * (bits.UintSize / 64)
	return size
}

// discardPartialCreation empties a new file whose first pages did not fit on
// the disk, so that the next Open does not take it for a damaged store.
func discardPartialCreation(path string, cause error) error {
	var failed *fs.PathError
	if !errors.As(cause, &failed) || failed.Op != "write" {
		return nil
	}
	// Opening a file that passed inspect writes only if that file was empty.
	return os.Truncate(path, 0)
}

// inspect checks an existing file, read-only.
func inspect(path string) (err error) {
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return errors.New("not a regular file")
	case info.Size() == 0:
		return nil
	}

	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damagef("%v", cause)
		}
	}()
	db, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, Timeout: lockTimeout})
	if errors.Is(err, bolterrors.ErrTimeout) || errors.As(err, new(syscall.Errno)) {
		return err
	}
	if err != nil {
		return damagef("%v", err)
	}
	defer db.Close()
	if err := checkPages(path, db.Info().PageSize, fullCheckLimit); err != nil {
		return err
	}
	_, err = readFormat(db)
	return err
}

// readFormat fails unless this release reads the file. It returns zero for one
// that bbolt created and nobody wrote to, which a crash during the first Open
// leaves behind.
func readFormat(db *bbolt.DB) (format int, err error) {
	err = db.View(func(tx *bbolt.Tx) error {
		if neverWritten := tx.ID() <= 1; neverWritten {
			return nil
		}
		meta := tx.Bucket([]byte(metaBucket))
		if meta == nil {
			return damagef("it is a bbolt file, but not an agent_auth store")
		}
		if format, err = strconv.Atoi(string(meta.Get([]byte(formatKey)))); err != nil || format < 1 {
			return damagef("its format version is unreadable")
		}
		if format > storage.Format {
			return fmt.Errorf("%w: it is %d, and this release reads %d", storage.ErrNewerFormat, format, storage.Format)
		}
		return nil
	})
	return format, err
}

// adopt makes the file private, and marks it with our format. It reads the
// format again because the lock was let go after inspect.
func adopt(db *bbolt.DB) error {
	format, err := readFormat(db)
	if err != nil {
		return err
	}
	if err := makePrivate(db.Path()); err != nil || format == storage.Format {
		return err
	}
	if err := syncDirectory(filepath.Dir(db.Path())); err != nil {
		return err
	}
	return db.Update(func(tx *bbolt.Tx) error {
		meta, err := tx.CreateBucketIfNotExists([]byte(metaBucket))
		if err != nil {
			return err
		}
		return meta.Put([]byte(formatKey), []byte(strconv.Itoa(storage.Format)))
	})
}

// makePrivate covers a file that was made by hand or copied into place.
func makePrivate(path string) error {
	info, err := os.Stat(path)
	if err != nil || info.Mode().Perm()&0o077 == 0 {
		return err
	}
	if err := os.Chmod(path, 0o600); err != nil {
		return fmt.Errorf("it holds signing keys, and must have mode 0600: %w", err)
	}
	return nil
}

// syncDirectory makes a new file's name as durable as its contents. Windows has
// no such call.
func syncDirectory(path string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}
