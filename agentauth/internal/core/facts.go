package core

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/patience"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	// Fewer than a store has connections, so that writes still find one.
	maxSharedLookups = 8
	lookupTimeout    = 3 * time.Second
)

// Facts is what the store knows about a credential. It holds no verdict: see
// [Core.Permit].
type Facts struct {
	// Dead means revoked or expired, which is for good. Nothing else is set.
	Dead bool

	RegistrationID string
	Flow           storage.Flow
	Status         storage.Status
	Scopes         []string
	ExpiresAt      storage.Instant
	Resource       string
	UserID         string
	Email          string
	Issuer         string
	Platform       string
	Standing       Standing // only on a site with a directory
}

// DirectoryAddress returns Email as the directory must be asked for it.
func (f *Facts) DirectoryAddress() string { return cmp.Or(f.Standing.Spelling, f.Email) }

func factsOf(secret *storage.Secret, reg *storage.Registration) *Facts {
	facts := &Facts{
		RegistrationID: reg.ID, Flow: reg.Flow, Status: reg.Status, Scopes: secret.Scopes,
		ExpiresAt: secret.ExpiresAt.Earliest(reg.ExpiresAt), Resource: secret.Resource,
		UserID: reg.UserID, Email: reg.Email, Issuer: reg.Issuer, Platform: secret.Platform,
	}
	if facts.Scopes == nil {
		facts.Scopes = reg.Scopes
	}
	return facts
}

// Lookup returns the facts about a bearer token, or nil if there is no such token.
func (c *Core) Lookup(ctx context.Context, token Digest) (facts *Facts, err error) {
	key := string(token[:])
	if c.shared != nil {
		var cancel context.CancelFunc
		ctx, cancel = patience.WithTimeout(ctx, lookupTimeout)
		defer cancel()
		// Peeks are batched, so made-up tokens cost the database next to nothing.
		if _, err := c.shared.Peek(ctx, c.cfg.PublicURL, storage.Secrets.Name(), key); err != nil {
			return nil, ignoreNotFound(err)
		}
		select {
		case c.lookups <- struct{}{}:
			defer func() { <-c.lookups }()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	err = c.view(ctx, func(t *txn) error {
		if secret := get(t, storage.Secrets, key); secret != nil && secret.Kind.IsBearer() {
			facts = t.facts(secret, t.holder(secret))
		}
		return nil
	})
	return facts, err
}

// FactsOf returns the facts about a credential with all of a registration's scopes.
func (c *Core) FactsOf(ctx context.Context, registrationID string) (facts *Facts, err error) {
	err = c.view(ctx, func(t *txn) error {
		reg, err := t.existing(registrationID)
		if err == nil {
			secret := &storage.Secret{RegistrationID: reg.ID, Generation: reg.Generation, Platform: reg.Platform}
			facts = t.facts(secret, t.holder(secret))
		}
		return err
	})
	return facts, err
}

func (t *txn) facts(secret *storage.Secret, holder *storage.Registration) *Facts {
	if holder == nil {
		return &Facts{Dead: true}
	}
	facts := factsOf(secret, holder)
	if t.directory != nil {
		facts.Standing = standingOf(getOrZero(t, storage.Users, holder.UserID))
	}
	return facts
}

// RecordUses notes when registrations were last used.
func (c *Core) RecordUses(ctx context.Context, uses map[string]storage.Instant) error {
	return c.update(ctx, Caller{}, func(t *txn) error {
		for id, at := range uses {
			if *getOrZero(t, storage.LastUses, id) < at {
				put(t, storage.LastUses, id, &at)
			}
		}
		return nil
	})
}

func ignoreNotFound(err error) error {
	if errors.Is(err, storage.ErrNotFound) {
		return nil
	}
	return err
}
