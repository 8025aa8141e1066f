package bolt

import (
	"path/filepath"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage/storagetest"
)

func TestConformance(t *testing.T) {
	t.Parallel()
	storagetest.Run(t, func(t *testing.T) func() (*Store, error) {
		path := filepath.Join(t.TempDir(), "store.db")
		// Whatever a test leaves behind must pass the check at the next start.
		t.Cleanup(func() {
			if err := inspect(path); err != nil {
				t.Error(err)
			}
		})
		return func() (*Store, error) { return Open(path) }
	})
}
