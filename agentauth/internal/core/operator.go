package core

import (
	"context"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// batchSize bounds one transaction's share of long work, and one page of a list.
const batchSize = 500

var unendedStatuses = []storage.Status{
	storage.StatusVerified, storage.StatusClaimed, storage.StatusAnonymous, storage.StatusPending,
}

func (t *txn) existing(id string) (*storage.Registration, error) {
	if reg := t.registration(id); reg != nil {
		return reg, nil
	}
	return nil, refuse(NotFound, "there is no registration %.64q", id)
}

// RevokeRegistration revokes and blocks one registration, and returns 1 unless
// it had ended already.
func (c *Core) RevokeRegistration(ctx context.Context, id string) (int, error) {
	return produce(ctx, c, Caller{}, func(t *txn) (int, error) {
		if _, err := t.existing(id); err != nil {
			return 0, err
		}
		return t.revokeAndBlockEach([]string{id}), nil
	})
}

// RevokeUser revokes and blocks the registrations of an address or a user id,
// and returns how many had not ended already.
func (c *Core) RevokeUser(ctx context.Context, user string) (int, error) {
	return produce(ctx, c, Caller{}, func(t *txn) (int, error) {
		owner, err := t.owner(user)
		if err != nil {
			return 0, err
		}
		ids := findAll(t, storage.RegistrationsByOwner, owner)
		if len(ids) == 0 {
			return 0, refuse(NotFound, "there is no registration for user %.254q", user)
		}
		return t.revokeAndBlockEach(ids), nil
	})
}

func (t *txn) revokeAndBlockEach(ids []string) (revoked int) {
	for _, id := range ids {
		if reg := t.registration(id); reg != nil && t.revokeAndBlock(reg, byOperator) {
			revoked++
		}
	}
	return revoked
}

// RevokeAll revokes every registration, or with an issuer those of one
// provider, and returns how many. It is in force from the first call of
// progress on; the rest of the time goes to each registration's audit event.
func (c *Core) RevokeAll(ctx context.Context, issuer string, progress func(revoked int)) (revoked int, err error) {
	if err := c.update(ctx, Caller{}, func(t *txn) error { return t.startEpoch(issuer) }); err != nil {
		return 0, err
	}
	progress(0)
	tally := func(n int) {
		revoked += n
		progress(revoked)
	}
	if issuer != "" {
		err = c.catchUp(ctx, storage.RegistrationsByIssuer, issuer, tally)
		return revoked, err
	}
	for _, status := range unendedStatuses {
		if err := c.catchUp(ctx, storage.RegistrationsByStatus, string(status), tally); err != nil {
			return revoked, err
		}
	}
	return revoked, nil
}

func (t *txn) startEpoch(issuer string) error {
	t.site.Epoch++
	switch {
	case issuer == "":
		t.site.RevokedBefore, t.site.IssuerRevokedBefore = t.site.Epoch, nil
	case t.cfg.Provider(issuer) == nil && len(find(t, storage.RegistrationsByIssuer, issuer, "", 1)) == 0:
		return refuse(NotFound, "there is no provider %.254q; give its issuer exactly as configured", issuer)
	case t.site.IssuerRevokedBefore == nil:
		t.site.IssuerRevokedBefore = map[string]uint64{issuer: t.site.Epoch}
	default:
		t.site.IssuerRevokedBefore[issuer] = t.site.Epoch
	}
	put(t, storage.Sites, storage.Only, t.site)
	t.changed("")
	event := t.record(EventSiteRevoked, nil)
	event.Issuer, event.By = issuer, byOperator
	return nil
}

// catchUp rewrites the registrations that a mass revocation covers.
func (c *Core) catchUp(ctx context.Context, index *storage.Index[storage.Registration], value string, tally func(int)) error {
	for after := ""; ; {
		var ids []string
		revoked, err := produce(ctx, c, Caller{}, func(t *txn) (int, error) {
			ids = find(t, index, value, after, batchSize)
			for _, id := range ids {
				t.registration(id)
			}
			return len(t.events), nil
		})
		if err != nil || len(ids) == 0 {
			return err
		}
		tally(revoked)
		after = ids[len(ids)-1]
	}
}

// Unblock lets a delegation that is blocked, or whose consent has ended, register
// again. It revives nothing: the latter goes by first_link, like a new one.
func (c *Core) Unblock(ctx context.Context, id string) error {
	return c.update(ctx, Caller{}, func(t *txn) error {
		reg, err := t.existing(id)
		if err != nil {
			return err
		}
		if reg.Flow == storage.FlowProvider && t.lapsed(t.consent(reg)) {
			t.unlink(reg, byOperator)
		} else if !reg.Blocked {
			return refuse(InvalidRequest, "%s is not blocked", id)
		}
		if reg.Blocked = false; reg.Status.Ended() {
			t.saveEnded(reg)
		} else {
			t.save(reg)
		}
		t.record(EventRegistrationUnblocked, reg).By = byOperator
		return nil
	})
}
