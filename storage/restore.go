package storage

import (
	"context"
	"errors"
	"fmt"
	"io"
)

const restoreBatch = 2000

// ErrNotEmpty means that a restore would have mixed two sites' records.
var ErrNotEmpty = errors.New("the store is not empty: it already has users or registrations for this site; restore into a new one")

// Restore copies a backup into a site that has no users or registrations,
// replacing its keys. It writes nothing unless the backup is whole.
//
// A large site does not fit one transaction, so [Site.Restoring] is set from
// the first write to the last, and nobody may serve the site meanwhile. After
// an interruption, restoring the same backup again finishes the work.
func Restore(ctx context.Context, store Store, site string, file io.ReadSeeker, progress func(done, total int)) (Backup, error) {
	return RestoreFrom(ctx, store, site, site, file, progress)
}

// RestoreFrom is [Restore] for a backup of the site from, which may be another.
// No record names its site, so credentials, links and blocks all carry over.
func RestoreFrom(ctx context.Context, store Store, site, from string, file io.ReadSeeker, progress func(done, total int)) (Backup, error) {
	backup, err := CheckBackup(file)
	if err != nil {
		return Backup{}, err
	}
	switch {
	case backup.Site == from:
	case from == site:
		return Backup{}, fmt.Errorf("%w: it is of %.300q, but this site's public_url is %q; to move it here, name it with --from", ErrBadBackup, backup.Site, site)
	default:
		return Backup{}, fmt.Errorf("%w: it is of %.300q, but --from names %.300q", ErrBadBackup, backup.Site, from)
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return Backup{}, err
	}
	job := restoration{store: store, target: site, backup: backup, site: new(Site), progress: progress}
	if err := store.Update(ctx, site, job.begin); err != nil {
		return Backup{}, err
	}
	if _, err = readBackup(file, func(line backupLine) error { return job.add(ctx, line) }); err == nil {
		if err = Speculate(ctx, store, site, job.finish); errors.Is(err, ErrUnconfirmed) {
			return backup, fmt.Errorf("the restore may be complete; run it again, and if the site is then refused as not empty, it was: %w", err)
		}
	}
	if err != nil && !errors.Is(err, ErrNotEmpty) {
		err = fmt.Errorf("the restore stopped part-way, and the site answers 503 until it is run again: %w", err)
	}
	return backup, err
}

type restoration struct {
	store    Store
	target   string
	backup   Backup
	progress func(done, total int)

	site      *Site // held back to the end: writing it clears the mark
	lastEvent uint64
	pending   []backupLine
	done      int
}

func (r *restoration) begin(tx Tx) error {
	site, err := Sites.Get(tx, Only)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	if site != nil && site.Restoring == r.backup.SHA256 {
		return nil
	}
	for _, table := range []string{Users.name, Registrations.name} {
		entries, err := tx.Scan(table, successor(""), "", 1)
		if err != nil {
			return err
		}
		if len(entries) > 0 {
			return ErrNotEmpty
		}
	}
	return Sites.Put(tx, Only, &Site{Restoring: r.backup.SHA256})
}

func (r *restoration) add(ctx context.Context, line backupLine) (err error) {
	switch line.Table {
	case Sites.name:
		r.site, err = Sites.Decode(line.Value)
		return err
	case Events.name:
		event, err := Events.Decode(line.Value)
		if err != nil {
			return err
		}
		r.lastEvent = max(r.lastEvent, event.ID)
	}
	if r.pending = append(r.pending, line); len(r.pending) < restoreBatch {
		return nil
	}
	if err := Speculate(ctx, r.store, r.target, r.flush); err != nil {
		return err
	}
	r.done, r.pending = r.done+len(r.pending), r.pending[:0]
	r.progress(r.done, r.backup.Records)
	return nil
}

func (r *restoration) flush(tx Tx) error {
	site, err := Sites.Get(tx, Only)
	if err != nil {
		return err
	}
	if site.Restoring != r.backup.SHA256 {
		return ErrNotEmpty // a second run of this restore has finished, and the site is live
	}
	for _, line := range r.pending {
		if err := portableTable(line.Table).restore(tx, string(line.Key), line.Value); err != nil {
			return err
		}
	}
	return nil
}

func (r *restoration) finish(tx Tx) error {
	if err := r.flush(tx); err != nil {
		return err
	}
	last, err := Sequences.Get(tx, AuditSequence)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	if last == nil || *last < r.lastEvent {
		if err := Sequences.Put(tx, AuditSequence, &r.lastEvent); err != nil {
			return err
		}
	}
	return Sites.Put(tx, Only, r.site)
}

// restore stores a value as Put does, which rebuilds its index entries.
func (t *Table[T]) restore(tx Tx, key string, value []byte) error {
	record, err := t.Decode(value)
	if err != nil {
		return err
	}
	return t.Put(tx, key, record)
}
