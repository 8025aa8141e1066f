package core

import (
	"context"
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Sweep expires registrations, and drops dead tokens, replay records and old
// events. It reads only what is due, and any number of nodes may run it.
func (c *Core) Sweep(ctx context.Context) error {
	for _, step := range []func(*txn) int{(*txn).sweepUpgrade, (*txn).sweepDue, (*txn).sweepEvents} {
		for swept := batchSize; swept == batchSize; {
			var err error
			if swept, err = produce(ctx, c, Caller{}, func(t *txn) (int, error) { return step(t), nil }); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *txn) sweepDue() int {
	due, err := storage.Due(t.reader, t.at, batchSize)
	t.fail(err)
	for _, record := range due {
		if record.Table == storage.Registrations.Name() {
			t.sweepRegistration(record.Key)
		} else {
			t.fail(record.Delete(t.writer))
		}
	}
	return len(due)
}

func (t *txn) sweepRegistration(id string) {
	switch reg := t.registration(id); {
	case reg == nil:
		t.fail(storage.ErrDamaged)
	case reg.ExpiresAt.Passed(t.at):
		t.expire(reg)
	case reg.DropAt.Passed(t.at):
		t.drop(reg)
	case reg.ReviewAt.Passed(t.at):
		t.review(reg)
	}
}

func (t *txn) expire(reg *storage.Registration) {
	t.end(reg, storage.StatusExpired)
	t.record(EventRegistrationExpired, reg)
}

// review ends a claimed registration that holds nothing, since only a new one
// could get a credential. Otherwise it sets when to look again.
func (t *txn) review(reg *storage.Registration) {
	var holds bool
	if reg.ReviewAt, holds = t.holdsUntil(reg); holds {
		t.save(reg)
	} else {
		t.expire(reg)
	}
}

// holdsUntil reports whether a claimed registration has a credential or can
// collect one, and a time until which that lasts. Zero is for ever.
func (t *txn) holdsUntil(reg *storage.Registration) (until storage.Instant, holds bool) {
	if claim := t.claim(reg.ID); claim != nil && claim.State == storage.ClaimApproved && !claim.ExpiresAt.Passed(t.at) {
		return claim.ExpiresAt, true
	}
	const enough = 8 // to find a long-lived one, mostly
	for keys := range slices.Chunk(findAll(t, storage.CredentialsByRegistration, reg.ID), enough) {
		for _, secret := range t.live(keys) {
			if secret.ExpiresAt == 0 {
				return 0, true
			}
			until = max(until, secret.ExpiresAt)
		}
		if until != 0 {
			return until, true
		}
	}
	return 0, false
}

func (t *txn) drop(reg *storage.Registration) {
	for _, key := range findAll(t, storage.CredentialsByRegistration, reg.ID) {
		remove(t, storage.Secrets, key)
	}
	if reg.Flow == storage.FlowProvider {
		t.saveSubject(t.subject(reg.Issuer, reg.Tenant, reg.Subject), "")
	}
	remove(t, storage.Consents, reg.ID)
	remove(t, storage.LastUses, reg.ID)
	remove(t, storage.Registrations, reg.ID)
}

func (t *txn) sweepEvents() int {
	oldest := storage.NumberKey(eventID(t.time.Add(-t.cfg.TTL.Audit.Std())))
	expired, err := t.reader.Scan(storage.Events.Name(), storage.NumberKey(0), oldest, batchSize)
	t.fail(err)
	for _, event := range expired {
		remove(t, storage.Events, event.Key)
	}
	return len(expired)
}
