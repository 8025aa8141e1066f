package agentauth

import (
	"sync"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/freshness"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/patience"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	// Another node's revocation is known here within one poll.
	maxPollInterval = 200 * time.Millisecond
	pollTimeout     = 2 * time.Second
)

// following is what one poll of a shared store leaves for the next.
type following struct {
	mu       sync.Mutex          // guards the rest, and keeps polls from overlapping
	follower *freshness.Follower // nil until a gateway has joined
	followed storage.Shared
	failing  bool
}

// follow polls once before it returns, so that a healthy node never starts out of touch.
func (s *Site) follow(store *movable) {
	s.following.mu.Lock()
	s.following.follower = freshness.NewFollower(store, s.publicURL, s.tracker)
	s.following.mu.Unlock()
	s.poll(store)
	s.loops.Go(func() {
		for sleep(s.ctx, min(maxPollInterval, s.maxStaleness()/4)) {
			s.poll(store)
		}
	})
}

func (s *Site) poll(store *movable) {
	p := &s.following
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.follower == nil || s.ctx.Err() != nil {
		return
	}
	if current := store.current(); current != p.followed {
		p.followed = current
		p.follower.Restart()
	}
	ctx, cancel := patience.WithTimeout(s.ctx, pollTimeout)
	defer cancel()
	err := p.follower.Poll(ctx, s.maxStaleness())
	if err != nil && !p.failing && s.ctx.Err() == nil {
		s.log.Error("lost touch with the store; agents get 503 after max_staleness", "error", err.Error())
	} else if err == nil && p.failing {
		s.log.Info("back in touch with the store")
	}
	p.failing = err != nil
}
