package faults

import (
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// disk is a gateway whose store can be kept from growing.
type disk struct {
	g          *harness.Gateway
	fill, free func()
	complaint  string // what the system calls the failure
}

func TestFullDisk(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "size=16m,mode=0700"); err != nil {
		t.Skipf("mounting is not permitted (%v), so TestFileSizeLimit stands in", err)
	}
	t.Cleanup(func() { must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	ballast := filepath.Join(dir, "ballast")
	surviveFullDisk(t, disk{
		g: start(t, onBolt(filepath.Join(dir, "store.db")), loadSite),
		fill: func() {
			if err := os.WriteFile(ballast, make([]byte, 16<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
				t.Fatalf("want a full disk, got %v", err)
			}
		},
		free:      func() { must(t, os.Remove(ballast)) },
		complaint: unix.ENOSPC.Error(),
	})
}

func TestFileSizeLimit(t *testing.T) {
	t.Parallel()
	surviveFullDisk(t, limitedDisk(t))
}

// limitedDisk fails every write past the store's first pages. The limit binds
// the log too, so no complaint can be expected there.
func limitedDisk(t *testing.T) disk {
	g := start(t, onNew(t, harness.Bolt), loadSite)
	var usual unix.Rlimit
	must(t, unix.Prlimit(g.PID(), unix.RLIMIT_FSIZE, nil, &usual))
	limit := func(size uint64) {
		must(t, unix.Prlimit(g.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: usual.Max}, nil))
	}
	return disk{g: g, fill: func() { limit(64 << 10) }, free: func() { limit(usual.Cur) }}
}

func surviveFullDisk(t *testing.T, disk disk) {
	g := disk.g
	l, cached := newLoad(t, g, newDice(t)), g.Agent(t).AnonymousKey()
	wantAlive(t, g, cached)
	for range scaled(2, 20) {
		unread := g.Agent(t).AnonymousKey()
		l.during(func() {
			l.awaitWrites(50)
			refused := l.unavailable.Load()
			disk.fill()
			// Free pages inside the file take some more writes.
			harness.Eventually(t, "writes to be refused", func() bool { return l.unavailable.Load() > refused+50 })
		})
		wantUnavailable(t, awaitStatus(t, http.StatusServiceUnavailable, http.StatusOK, g.Agent(t).AuthAnonymous))
		wantAlive(t, g, cached, unread)
		storedEvents(t, g)

		disk.free()
		g.Agent(t).AuthAnonymous().OK()
		l.verifyNew()
	}
	wantMention(t, g.Log(t), disk.complaint)

	// A node that dies on a full disk must come back on it.
	disk.fill()
	awaitStatus(t, http.StatusServiceUnavailable, http.StatusOK, g.Agent(t).AuthAnonymous)
	g.Kill(t)
	g.Launch(t)
	wantAlive(t, g, cached)
	disk.free()
	l.verifyAll()
}
