package directory

import (
	"context"
	"time"
)

// maxRefreshes leaves room for the look-ups that a request is waiting for.
const maxRefreshes = maxFetches / 2

// Run implements [Directory]. It refreshes the accounts in use before they get
// too old, which keeps fetches off the request path. An API has no versions, so
// it never calls changed.
func (h *HTTP) Run(ctx context.Context, _ func()) {
	defer h.endpoint.client.CloseIdleConnections()
	ticker := time.NewTicker(min(max(h.recheck/10, 10*time.Millisecond), time.Second))
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			h.sweep(ctx)
		}
	}
}

// sweep starts the refreshes that are due, and drops answers that can no longer serve.
func (h *HTTP) sweep(ctx context.Context) {
	now := h.clock()
	for email, e := range h.cache.All() {
		switch last := e.answer.Load(); {
		case e.wantedUntil.ahead(now) && h.due(e, now):
			select {
			case h.refreshes <- struct{}{}:
				h.startRefresh(email, e)
				now = h.clock()
			case <-ctx.Done():
				return
			}
		case !h.fresh(last, now) && !h.inGrace(last, now):
			h.cache.Invalidate(email)
		}
	}
}

// markUsed has Run keep an entry fresh for a few rechecks, and at least a minute.
func (h *HTTP) markUsed(e *entry, now time.Duration) {
	until := now + max(3*h.recheck, time.Minute)
	// At most one write a second, so that cores do not contend for the entry.
	if !e.wantedUntil.ahead(until - time.Second) {
		e.wantedUntil.set(until)
	}
}

// due leaves a refresh the last third of the recheck time to finish in.
func (h *HTTP) due(e *entry, now time.Duration) bool {
	last := e.answer.Load()
	return h.admits(last) && now-last.asked >= h.recheck-h.recheck/3 && !e.retryAt.ahead(now) && !e.refreshing.Load()
}

// tryRefresh starts a refresh if one is due and there is room for it.
func (h *HTTP) tryRefresh(email string, e *entry, now time.Duration) {
	if !h.due(e, now) {
		return
	}
	select {
	case h.refreshes <- struct{}{}:
		h.startRefresh(email, e)
	default:
	}
}

// startRefresh takes over the caller's token of h.refreshes.
func (h *HTTP) startRefresh(email string, e *entry) {
	// Another refresh may have come and gone while the caller waited for the token.
	if !h.due(e, h.clock()) || !e.refreshing.CompareAndSwap(false, true) {
		<-h.refreshes
		return
	}
	go func() {
		_, _ = h.await(context.Background(), email) // the entry and the log get the outcome
		e.refreshing.Store(false)
		<-h.refreshes
	}()
}
