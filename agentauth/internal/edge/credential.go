package edge

import (
	"context"
	"encoding/binary"
	"sync/atomic"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/freshness"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// credential is a cache entry: facts from the store, and what the latest
// configuration made of them.
type credential struct {
	core.Facts
	stamp              freshness.Stamp
	registration, user freshness.Slot

	identity atomic.Pointer[Identity]
	notedAt  atomic.Int64
}

func (e *Edge) newCredential(facts *core.Facts, stamp freshness.Stamp) *credential {
	c := &credential{Facts: *facts, stamp: stamp, registration: e.tracker.Slot(facts.RegistrationID), user: e.tracker.Slot(facts.UserID)}
	c.Scopes, c.Platform = e.scopeSet(c.Scopes).list, oneLine(c.Platform)
	return c
}

// cached returns a token's entry if it can still be believed.
func (e *Edge) cached(token core.Digest, now storage.Instant) *credential {
	entry, found := e.cache.GetIfPresent(token)
	// Expiry is checked with the store: a claim may just have lifted it.
	if !found || !e.tracker.Unchanged(entry.stamp, entry.registration, entry.user) || entry.ExpiresAt.Passed(now) {
		return nil
	}
	return entry
}

// load reads a token from the store, and returns nil if there is no such token.
func (e *Edge) load(ctx context.Context, token core.Digest) (*credential, error) {
	stamp := e.tracker.Stamp()
	facts, err := e.core.Lookup(ctx, token)
	if err != nil || facts == nil {
		return nil, err
	}
	entry := e.newCredential(facts, stamp)
	if e.cache.EstimatedSize() < e.cacheSize || e.missed.again(token) {
		e.cache.Set(token, entry)
	}
	return entry, nil
}

// recentMisses keeps a full cache from churning: a token displaces another only
// on its second miss in a while.
type recentMisses [1 << 13]atomic.Uint32

func (r *recentMisses) again(token core.Digest) bool {
	slot, mark := binary.BigEndian.Uint32(token[:])%uint32(len(r)), binary.BigEndian.Uint32(token[4:])
	return r[slot].Swap(mark) == mark
}
