package core

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Backup writes a consistent copy of the site. It holds a transaction
// meanwhile, so w must not be slow.
func (c *Core) Backup(ctx context.Context, w io.Writer) error {
	return c.view(ctx, func(t *txn) error { return storage.WriteBackup(w, t.reader, c.cfg.PublicURL) })
}

// Restore fills an empty site from a backup, and returns how many records it held.
// from is the backup's public_url, if that is not this site's.
func (c *Core) Restore(ctx context.Context, from string, file io.ReadSeeker, progress func(done, total int)) (int, error) {
	backup, err := storage.RestoreFrom(ctx, c.store, c.cfg.PublicURL, cmp.Or(from, c.cfg.PublicURL), file, progress)
	if err != nil {
		return 0, err
	}
	err = c.update(ctx, Caller{}, func(t *txn) error {
		t.changed("")
		t.record(EventSiteRestored, nil).By = byOperator
		return nil
	})
	if err != nil {
		err = fmt.Errorf("the restore is complete, but storing its audit event failed: %w", err)
	}
	return backup.Records, err
}
