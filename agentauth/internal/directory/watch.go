package directory

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

const (
	maxFileBytes = 64 << 20

	// Polling works wherever notifications do not: on network and container
	// mounts, and through swapped symbolic links.
	pollInterval = 250 * time.Millisecond

	// A version must last this long, so that a half-written one is seldom read.
	settleTime = 400 * time.Millisecond

	// Copying tools can keep a file's size and time, so its content is compared
	// too: each second, or as much less often as keeps reading at this rate.
	rereadBytesPerSecond = 1 << 20
)

var errTooLarge = errors.New("it is larger than 64 MiB; drop the columns that the upstream does not need, or use users http")

type digest [sha256.Size]byte

// snapshot is the file's content at one moment, or why there was none.
type snapshot struct {
	data   []byte
	err    error
	digest digest
}

func readSnapshot(path string) snapshot {
	data, err := readFile(path)
	if err == nil {
		return snapshot{data: data, digest: sha256.Sum256(data)}
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		err = fmt.Errorf("%w; check the path, and that the server's user may read it", failure.Err)
	}
	return snapshot{err: err, digest: sha256.Sum256([]byte(err.Error()))}
}

func (s snapshot) parse(cfg config.Users) (*table, error) {
	if s.err != nil {
		return nil, s.err
	}
	return parseTable(s.data, cfg)
}

func readFile(path string) ([]byte, error) {
	// Checked before opening, which would block on a pipe.
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("it is not a regular file; name a CSV file")
	case info.Size() > maxFileBytes:
		return nil, errTooLarge
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content := bytes.NewBuffer(make([]byte, 0, info.Size()+bytes.MinRead))
	if _, err := content.ReadFrom(io.LimitReader(file, maxFileBytes+1)); err != nil {
		return nil, err
	}
	if content.Len() > maxFileBytes {
		return nil, errTooLarge
	}
	return content.Bytes(), nil
}

// watcher notices each version of a file that holds still.
type watcher struct {
	path     string
	info     fs.FileInfo // as of the last read; nil if there was no file
	readAt   time.Time   // when to read again even if info stays the same
	reported digest      // the last version that was handed out
	pending  digest      // the version of the last read
}

// next returns a new version once two reads, settleTime apart, have found it.
func (w *watcher) next(now time.Time) (snapshot, bool) {
	info, _ := os.Stat(w.path) // readSnapshot reports the error
	untouched := sameInfo(info, w.info)
	if untouched && now.Before(w.readAt) {
		return snapshot{}, false
	}
	current := readSnapshot(w.path)
	isNew := current.digest != w.reported
	settled := untouched && current.digest == w.pending
	w.info, w.pending = info, current.digest
	if isNew && !settled {
		w.readAt = now.Add(settleTime)
		return snapshot{}, false
	}
	w.reported = current.digest
	w.readAt = now.Add(time.Second * time.Duration(max(1, len(current.data)/rereadBytesPerSecond)))
	return current, isNew
}

func sameInfo(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}
