package directory

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// maxReportedRows keeps a file with many bad rows from flooding the log.
const maxReportedRows = 10

// File is a directory in a CSV file, which it follows as the file changes.
type File struct {
	cfg   config.Users
	log   *slog.Logger
	table atomic.Pointer[table]

	mu      sync.Mutex // guards watcher, and puts new tables in order
	watcher watcher
}

// OpenFile reads cfg.File. An error names the path, the line and the cure.
func OpenFile(cfg config.Users, log *slog.Logger) (*File, error) {
	f := &File{cfg: cfg, log: log.With("path", cfg.File)}
	first := readSnapshot(cfg.File)
	f.watcher = watcher{path: cfg.File, reported: first.digest}
	if err := f.load(first); err != nil {
		return nil, err
	}
	return f, nil
}

// HasColumn reports whether the version in force has a column for an attribute.
func (f *File) HasColumn(attribute string) bool {
	current := f.table.Load()
	return slices.Contains(current.attributes, attribute) && (attribute != idAttribute || current.hasIDs)
}

// Lookup implements [Directory]. It never fails.
func (f *File) Lookup(_ context.Context, email string) (*Account, error) {
	return f.table.Load().account(email), nil
}

// Check implements [Directory]. It never fails.
func (f *File) Check(ctx context.Context, email string) (*Account, error) {
	return f.Lookup(ctx, email)
}

// Run implements [Directory]. A version that cannot be read is logged once,
// and leaves the last good one in force.
func (f *File) Run(ctx context.Context, changed func()) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	announced := f.table.Load()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		f.poll(time.Now())
		// Another Run may have been the one to load it.
		if current := f.table.Load(); current != announced {
			announced = current
			changed()
		}
	}
}

func (f *File) poll(now time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if next, ok := f.watcher.next(now); ok {
		if err := f.load(next); err != nil {
			f.log.Error("the users file was refused; its last good version stays in force", "error", err)
		}
	}
}

func (f *File) load(version snapshot) error {
	previous := f.table.Load()
	next, err := version.parse(f.cfg)
	if err == nil && previous != nil {
		err = next.checkNotCutShort(previous)
	}
	if fault, ok := errors.AsType[*lineError](err); ok {
		return fmt.Errorf("users file %s:%d: %s", f.cfg.File, fault.line, fault.text)
	}
	if err != nil {
		return fmt.Errorf("users file %s: %w", f.cfg.File, err)
	}
	if previous != nil {
		next.inherit(previous)
	}
	f.table.Store(next)

	for _, row := range next.firstSkipped {
		f.log.Warn("a row of the users file was skipped", "line", row.line, "reason", row.text)
	}
	for _, doubt := range next.doubts {
		f.log.Warn("the users file may be misread", "line", doubt.line, "reason", doubt.text)
	}
	f.log.Info("loaded the users file", "accounts", len(next.rows)-next.inactive, "inactive_rows", next.inactive,
		"skipped_rows", next.skipped, "encoding", next.encoding)
	return nil
}
