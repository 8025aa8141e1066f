package core

import (
	"context"
	"slices"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const revokedRetention = 24 * time.Hour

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
		// With no mark, a retry would be acknowledged before this commit is sure to outlast a failover.
		put(t, storage.Secrets, tokenKey(token), &storage.Secret{Kind: storage.Revoked, DropAt: t.at.Add(revokedRetention)})
		t.changed(reg.ID)
		event := t.record(EventTokenRevoked, reg)
		event.TokenKind, event.By = secret.Kind, byAgent
		if secret.Kind == storage.RefreshToken {
			// A registration has one chain of them, and all it holds stems from that.
			t.revoke(reg, byAgent)
		} else if reg.Status == storage.StatusClaimed {
			reg.ReviewAt = t.at
			t.save(reg)
		}
		return nil
	})
}

// knows reports whether a token is stored, live or not. Asking first keeps
// made-up ones out of the queue of writers.
func (c *Core) knows(ctx context.Context, token string) (known bool, err error) {
	err = c.view(ctx, func(t *txn) error {
		known = get(t, storage.Secrets, tokenKey(token)) != nil
		return nil
	})
	return known && err == nil, err
}

// RevokeSubject carries out a provider's revocation, in work that does not grow
// with the number of credentials.
func (c *Core) RevokeSubject(ctx context.Context, caller Caller, revocation *tokens.Revocation) error {
	return c.update(ctx, caller, func(t *txn) error {
		if !t.firstUse("revocation", revocation.Provider.Issuer, revocation.TokenID, revocation.IssuedAt.Add(tokens.MaxRevocationAge)) {
			return refuse(Replayed, "This revocation was received before, and needs no repeating.")
		}
		t.noteRevocation(revocation)
		for _, reg := range t.revokedBy(revocation) {
			t.revoke(reg, byProvider)
		}
		return nil
	})
}

// revokedBy returns the delegations that a revocation ends. Where either side
// names no tenant, it could be any.
func (t *txn) revokedBy(revocation *tokens.Revocation) (delegations []*storage.Registration) {
	issuer, sub := revocation.Provider.Issuer, revocation.Subject
	if revocation.Tenant == "" {
		delegations = t.tenantsOf(issuer, sub)
	}
	for _, tenant := range slices.Compact([]string{revocation.Tenant, ""}) {
		if reg := t.registration(t.subject(issuer, tenant, sub).RegistrationID); reg != nil {
			delegations = append(delegations, reg)
		}
	}
	return delegations
}

// CountCredentials returns how many credentials a revocation would end. Past a
// few it counts without reading each, and so includes those that ended lately.
func (c *Core) CountCredentials(ctx context.Context, revocation *tokens.Revocation) (count int, err error) {
	const few = 16
	err = c.view(ctx, func(t *txn) error {
		for _, reg := range t.revokedBy(revocation) {
			if keys := findAll(t, storage.CredentialsByRegistration, reg.ID); len(keys) <= few {
				count += len(t.live(keys))
			} else if reg.Status.Active() {
				count += len(keys)
			}
		}
		return nil
	})
	return count, err
}
