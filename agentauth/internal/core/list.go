package core

import (
	"context"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Summary is a registration, its consent if it has one, and when it was last used.
type Summary struct {
	*storage.Registration
	Consent    *storage.Consent
	LastUsedAt storage.Instant
}

// ListQuery selects registrations. Its zero value selects all.
type ListQuery struct {
	// User is an address or a user id.
	User   string
	Issuer string
	Status storage.Status
	// After is the cursor that the previous page returned.
	After string
}

// List returns a page of registrations, oldest first, and the cursor for the
// next page, which is empty after the last. A page may be empty before that.
func (c *Core) List(ctx context.Context, q ListQuery) (list []Summary, cursor string, err error) {
	err = c.view(ctx, func(t *txn) error {
		owner, err := t.owner(q.User)
		ids := t.candidates(q, owner)
		for _, id := range ids {
			reg := t.registration(id)
			if reg == nil || owner != "" && reg.Owner() != owner || q.Issuer != "" && reg.Issuer != q.Issuer {
				continue
			}
			if summary := t.summarize(reg); q.Status == "" || summary.Status == q.Status {
				list = append(list, summary)
			}
		}
		if len(ids) == batchSize {
			cursor = ids[batchSize-1]
		}
		return err
	})
	return list, cursor, err
}

// candidates reads a page of ids through the narrowest index that applies.
func (t *txn) candidates(q ListQuery, owner string) (ids []string) {
	switch {
	case owner != "":
		return find(t, storage.RegistrationsByOwner, owner, q.After, batchSize)
	case q.Issuer != "":
		return find(t, storage.RegistrationsByIssuer, q.Issuer, q.After, batchSize)
	case q.Status != "":
		return find(t, storage.RegistrationsByStatus, string(q.Status), q.After, batchSize)
	}
	for _, row := range page(t, storage.Registrations, q.After, batchSize) {
		ids = append(ids, row.Key)
	}
	return ids
}

func (t *txn) summarize(reg *storage.Registration) Summary {
	if !reg.Status.Ended() && t.expired(reg) {
		reg.Status = storage.StatusExpired
	}
	consent := t.consent(reg)
	if consent != nil {
		reg.Agent = consent.Agent // a subject cannot rename what its owner approved
	}
	return Summary{reg, consent, *getOrZero(t, storage.LastUses, reg.ID)}
}

// Show returns one registration and its live credentials.
func (c *Core) Show(ctx context.Context, id string) (summary Summary, credentials []*storage.Secret, err error) {
	err = c.view(ctx, func(t *txn) error {
		reg, err := t.existing(id)
		if err == nil {
			summary, credentials = t.summarize(reg), t.liveCredentials(reg)
		}
		for _, secret := range credentials {
			facts := factsOf(secret, reg)
			secret.Scopes, secret.ExpiresAt = facts.Scopes, facts.ExpiresAt
		}
		return err
	})
	return summary, credentials, err
}
