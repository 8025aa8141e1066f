package edge

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/freshness"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/limiter"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	// The garbage collector's walk over a large cache costs about as much per
	// request as reading a local store does. So the cache is large only where a
	// miss means the network or a signature. Only tokens that exist are cached,
	// so made-up ones displace nothing.
	smallCache = 5_000
	largeCache = 50_000

	// A credential's use is noted once in useInterval, and notes are written
	// usesPerFlush at a time. A note that finds the queue full waits for the
	// credential's next request.
	useInterval   = time.Minute
	usesPerFlush  = 250
	maxQueuedUses = 20_000
)

// Memory is what a site's edge keeps across reloads. The old and the new
// configuration share it, or a revocation through one would miss the other.
type Memory struct {
	tracker *freshness.Tracker
	cache   *otter.Cache[core.Digest, *credential]
	missed  recentMisses
	calls   *limiter.Limiter
	flights flights
	bodies  bodyBudget

	usesMu sync.Mutex // guards uses
	uses   map[string]storage.Instant
	queued atomic.Int64 // len(uses), readable without the lock
}

// NewMemory returns an empty memory that believes tracker about changes.
func NewMemory(tracker *freshness.Tracker) *Memory {
	return &Memory{
		tracker: tracker, calls: limiter.New(), uses: map[string]storage.Instant{},
		bodies: bodyBudget{parsing: make(chan struct{}, largeParses), byCaller: map[string]int{}},
		cache:  otter.Must(&otter.Options[core.Digest, *credential]{MaximumSize: smallCache}),
	}
}

func (m *Memory) noteUse(identity *Identity, now storage.Instant) {
	notedAt := &identity.entry.notedAt
	if now < storage.Instant(notedAt.Load()).Add(useInterval) || m.queued.Load() >= maxQueuedUses {
		return
	}
	notedAt.Store(int64(now))
	m.usesMu.Lock()
	defer m.usesMu.Unlock()
	m.uses[identity.entry.RegistrationID] = now
	m.queued.Store(int64(len(m.uses)))
}

// FlushUses writes one batch of last uses to the store. A batch that fails is
// dropped; each credential's next note makes up for it.
func (e *Edge) FlushUses(ctx context.Context) error {
	batch := map[string]storage.Instant{}
	e.usesMu.Lock()
	for id, at := range e.uses {
		if len(batch) == usesPerFlush {
			break
		}
		batch[id] = at
		delete(e.uses, id)
	}
	e.queued.Store(int64(len(e.uses)))
	e.usesMu.Unlock()
	if len(batch) == 0 {
		return nil
	}
	return e.core.RecordUses(ctx, batch)
}
