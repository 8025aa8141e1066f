package admin

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
)

const maxBackupSize = 64 << 30

// withSpool lends use a private temporary file. A backup passes through one in
// both directions, so that a slow client never holds a transaction.
func withSpool(use func(*os.File) error) error {
	file, err := os.CreateTemp("", "agent-auth-*")
	if err != nil {
		return fmt.Errorf("making a temporary file: %w", err)
	}
	// Unlinked at once where the system allows, so that a crash leaves no keys behind.
	if os.Remove(file.Name()) != nil {
		defer os.Remove(file.Name())
	}
	defer file.Close()
	return use(file)
}

func (a *API) backup(out *stream, r *http.Request) error {
	return withSpool(func(spool *os.File) error {
		if err := a.Core.Backup(r.Context(), spool); err != nil {
			return fmt.Errorf("taking the backup: %w", err)
		}
		size, err := spool.Seek(0, io.SeekCurrent)
		if err != nil {
			return err
		}
		out.w.Header().Set("Content-Length", strconv.FormatInt(size, 10))
		out.begin(http.StatusOK)
		_, err = io.Copy(out.w, io.NewSectionReader(spool, 0, size))
		return err
	})
}

func (a *API) restore(out *stream, r *http.Request) error {
	// The admin listener's read timeout is too short for a large backup.
	_ = http.NewResponseController(out.w).SetReadDeadline(time.Now().Add(time.Hour))
	return withSpool(func(spool *os.File) error {
		size, err := io.Copy(spool, http.MaxBytesReader(out.w, r.Body, maxBackupSize))
		if err != nil {
			return invalid("receiving the backup (at most 64 GiB): %v", err)
		}
		from := config.Config{PublicURL: r.URL.Query().Get("from")}
		from.SetDefaults() // which spells the URL as its own site did
		records, err := a.Core.Restore(context.WithoutCancel(r.Context()), from.PublicURL, io.NewSectionReader(spool, 0, size), func(done, total int) {
			report(out, adminapi.Restored{Records: done, Total: total})
		})
		if err != nil {
			return err
		}
		return send(out, adminapi.Restored{Records: records, Total: records, Done: true})
	})
}
