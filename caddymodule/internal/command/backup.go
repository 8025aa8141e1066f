package command

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

type backedUp struct {
	File    string `json:"file"`
	Site    string `json:"site"`
	Records int    `json:"records"`
}

func (c *client) backup() *cobra.Command {
	return &cobra.Command{
		Use:   "backup <file>",
		Short: "Writes a consistent copy of a live site",
		Long: `Writes a consistent copy of a live site, which a store of either kind can
restore. The file holds the site's private signing keys: it gets mode 0600, and
must be kept secret. It replaces an earlier backup only once it is whole.`,
		RunE: runs(1, 1, func(_ *cobra.Command, args []string) error {
			backup, err := c.download(args[0])
			if err == nil {
				printer(c, func(b backedUp) {
					say("Wrote %s of %s to %s. It holds signing keys; keep it secret.", count(b.Records, "record"), b.Site, b.File)
				})(backedUp{args[0], backup.Site, backup.Records})
			}
			return err
		}),
	}
}

func (c *client) download(path string) (backup storage.Backup, err error) {
	if err := checkReplaceable(path); err != nil {
		return backup, err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".agent-auth-backup-*")
	if err != nil {
		return backup, fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(file.Name())
	defer file.Close()
	answer, err := c.call(http.MethodGet, "backup", nil, nil)
	if err != nil {
		return backup, err
	}
	defer answer.Close()
	if backup, err = storage.CheckBackup(io.TeeReader(metered(answer, "Received"), file)); err != nil {
		return backup, &failure{exitUnavailable, "no backup was written: " + err.Error()}
	}
	if err := file.Sync(); err != nil {
		return backup, err
	}
	return backup, os.Rename(file.Name(), path)
}

// checkReplaceable keeps a slip of the hand from overwriting, say, the store itself.
func checkReplaceable(path string) error {
	info, err := os.Stat(path)
	if err != nil || info.Mode().IsRegular() && info.Size() == 0 {
		return nil
	}
	if info.Mode().IsRegular() {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		if storage.IsBackup(file) {
			return nil
		}
	}
	return fmt.Errorf("%s exists and is not a backup; remove it, or choose another name", path)
}

func (c *client) restore() *cobra.Command {
	var from string
	cmd := &cobra.Command{
		Use:   "restore <file>",
		Short: "Fills an empty site from a backup",
		Long: `Fills a running site that has no users or registrations from a backup, and
replaces its signing keys. The backup must be of the same public_url, or of the
one that --from names. A damaged backup changes nothing. Revocations made after
the backup was taken are undone: repeat them.`,
		RunE: runs(1, 1, func(_ *cobra.Command, args []string) error {
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			if info, err := file.Stat(); err == nil && info.IsDir() {
				return fmt.Errorf("%s is a folder, not a backup", args[0])
			}
			done := printer(c, func(r adminapi.Restored) {
				say("Restored %s. Repeat any revocation made since the backup.", count(r.Records, "record"))
			})
			working := newProgress()
			return each(c, http.MethodPost, "restore", map[string]string{"from": from}, metered(file, "Sent"), func(r adminapi.Restored) {
				if r.Done {
					done(r)
				} else {
					working.report("Restored %d of %d records.", r.Records, r.Total)
				}
			})
		}),
	}
	cmd.Flags().StringVar(&from, "from", "", "the backup's public_url, to move a site to another")
	return cmd
}

// meter reports how much has been read.
type meter struct {
	io.Reader
	verb     string
	total    int64
	progress *progress
}

func metered(r io.Reader, verb string) io.Reader {
	return &meter{Reader: r, verb: verb, progress: newProgress()}
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	m.total += int64(n)
	m.progress.report("%s %d MiB.", m.verb, m.total>>20)
	return n, err
}
