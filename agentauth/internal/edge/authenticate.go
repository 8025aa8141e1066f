package edge

import (
	"context"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// authenticate is the first half of step 4. With a refusal by policy, it still
// says whose token it is. It counts cache hits unless counters is nil.
func (e *Edge) authenticate(ctx context.Context, token core.Digest, now storage.Instant, counters *metrics.Site) (*Identity, error) {
	if !e.tracker.InTouch() {
		return nil, errOutOfTouch
	}
	entry := e.cached(token, now)
	if counters != nil {
		counters.CountLookup(entry != nil)
	}
	for reconciled := false; ; reconciled = true {
		var err error
		if entry == nil {
			if entry, err = e.load(ctx, token); err != nil {
				return nil, err
			}
		}
		if entry == nil || entry.Dead {
			return nil, errDeadToken
		}
		account, err := e.core.Account(ctx, entry.DirectoryAddress())
		if err != nil {
			return nil, err
		}
		if reconciled || entry.Email == "" || !e.core.Drifted(entry.Standing, account, now) {
			return e.identify(ctx, entry, account, now)
		}
		// The person left, came back or was replaced. That may revoke the
		// token, so the store hears of it before the upstream does.
		if _, err := e.core.Reconcile(ctx, entry.Email, account); err != nil {
			return nil, err
		}
		entry = nil
	}
}

// identify returns the entry's identity, making it anew if the configuration or
// the account has changed, or its signature is about to expire.
func (e *Edge) identify(ctx context.Context, entry *credential, account *directory.Account, now storage.Instant) (*Identity, error) {
	identity := entry.identity.Load()
	if identity == nil || identity.serial != e.serial || identity.account != account || identity.renewAt.Passed(now) {
		var err error
		if identity, err = e.newIdentity(ctx, entry, account, now); err != nil {
			return nil, err
		}
		entry.identity.Store(identity)
	}
	return identity, identity.refusal
}
