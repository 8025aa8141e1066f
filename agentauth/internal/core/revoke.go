package core

import (
	"context"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// revoke ends a registration, and reports whether it had not ended before.
func (t *txn) revoke(reg *storage.Registration, by string) bool {
	t.changed(reg.ID)
	if reg.Status.Ended() {
		return false
	}
	t.end(reg, storage.StatusRevoked)
	t.record(EventRegistrationRevoked, reg).By = by
	return true
}

// revokeAndBlock is for a revocation by a human: without the block, the agent
// would be back with a fresh ID-JAG within seconds.
func (t *txn) revokeAndBlock(reg *storage.Registration, by string) bool {
	if reg.Flow == storage.FlowProvider && !reg.Blocked {
		reg.Blocked = true
		if reg.Status.Ended() {
			t.saveEnded(reg)
			t.record(EventRegistrationRevoked, reg).By = by
		}
	}
	return t.revoke(reg, by)
}

// RevokeToken ends a credential and all that was issued from it. Any other
// token changes nothing, and is no error.
func (c *Core) RevokeToken(ctx context.Context, caller Caller, token string) error {
	if known, err := c.knows(ctx, token); !known {
		return err
	}
	return c.update(ctx, caller, func(t *txn) error {
		secret := getOrZero(t, storage.Secrets, tokenKey(token))
		if !secret.Kind.IsCredential() {
			return nil
		}
		reg := t.registration(secret.RegistrationID)
		if reg == nil || reg.Generation != secret.Generation {
			return nil
		}
		remove(t, storage.Secrets, tokenKey(token))
		t.changed(reg.ID)
		event := t.record(EventTokenRevoked, reg)
		event.TokenKind, event.By = secret.Kind, byAgent
		if secret.Kind == storage.RefreshToken {
			// A registration has one chain of them, and all it holds stems from that.
			t.revoke(reg, byAgent)
		}
		return nil
	})
}

// knows keeps made-up tokens, at endpoints that no limit guards, out of the
// queue of writers.
func (c *Core) knows(ctx context.Context, token string) (known bool, err error) {
	err = c.view(ctx, func(t *txn) error {
		known = get(t, storage.Secrets, tokenKey(token)) != nil
		return nil
	})
	return known && err == nil, err
}

// RevokeSubject carries out a provider's revocation, and returns how many
// credentials it ended.
func (c *Core) RevokeSubject(ctx context.Context, caller Caller, revocation *tokens.Revocation) (int, error) {
	return produce(ctx, c, caller, func(t *txn) (int, error) {
		if !t.firstUse("revocation", revocation.Provider, revocation.TokenID, revocation.IssuedAt.Add(tokens.MaxRevocationAge)) {
			return 0, refuse(Replayed, "This revocation was received before, and needs no repeating.")
		}
		key := compoundKey(revocation.Provider.Issuer, revocation.Subject)
		subject := getOrZero(t, storage.Subjects, key)
		subject.RevokedAt = max(subject.RevokedAt, storage.At(revocation.IssuedAt))
		reg := t.registration(subject.RegistrationID)
		if reg == nil {
			t.orphan(key, subject)
			return 0, nil
		}
		put(t, storage.Subjects, key, subject)
		ended := len(t.liveCredentials(reg))
		t.revoke(reg, byProvider)
		return ended, nil
	})
}

// orphan keeps a subject that has no delegation until every ID-JAG from before
// its revocation has expired.
func (t *txn) orphan(key string, subject *storage.Subject) {
	subject.RegistrationID, subject.DropAt = "", t.at.Add(2*tokens.MaxLifetime)
	put(t, storage.Subjects, key, subject)
}
