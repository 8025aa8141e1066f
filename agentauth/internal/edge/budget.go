package edge

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
)

const (
	// freeBody is about what a connection's own buffers take. So much of each body
	// is not counted, and no flood of large calls keeps the usual ones out.
	freeBody = 16 << 10
	// All callers without a token count as one.
	callersBodies = 32 << 20
	sitesBodies   = 256 << 20
	// A parser takes many times the memory of its input.
	largeParses = 4
)

var errTooManyBodies = &refusal{
	outcome: metrics.RateLimited, status: http.StatusTooManyRequests, code: "rate_limited", retryAfter: time.Second,
	message: "Too many large calls are being read at once; send this one again in a moment.",
}

// bodyBudget bounds the memory of the bodies that are read for their calls.
type bodyBudget struct {
	parsing chan struct{}

	mu       sync.Mutex // guards the rest
	total    int
	byCaller map[string]int
}

func (b *bodyBudget) take(body *heldBody, size int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.total+size > sitesBodies || b.byCaller[body.caller]+size > callersBodies {
		return false
	}
	b.total += size
	b.byCaller[body.caller] += size
	body.taken += size
	return true
}

func (b *bodyBudget) giveBack(body *heldBody) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.total -= body.taken
	if b.byCaller[body.caller] -= body.taken; b.byCaller[body.caller] == 0 {
		delete(b.byCaller, body.caller)
	}
	body.taken = 0
}

// awaitParser waits for the turn of a body of this size.
func (b *bodyBudget) awaitParser(ctx context.Context, size int) (done func(), err error) {
	if size <= freeBody {
		return func() {}, nil
	}
	select {
	case b.parsing <- struct{}{}:
		return func() { <-b.parsing }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
