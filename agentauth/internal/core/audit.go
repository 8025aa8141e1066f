package core

import (
	"context"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// The names of audit events.
const (
	EventRegistrationCreated   = "registration.created"
	EventRegistrationExpired   = "registration.expired"
	EventRegistrationRevoked   = "registration.revoked"
	EventRegistrationUnblocked = "registration.unblocked"
	EventClaimRequested        = "claim.requested"
	EventClaimConfirmed        = "claim.confirmed"
	EventClaimDenied           = "claim.denied"
	EventOTPGenerated          = "otp.generated"
	EventUserCodeMinted        = "user_code.minted"
	EventAssertionIssued       = "assertion.issued"
	EventTokenIssued           = "token.issued"
	EventTokenRevoked          = "token.revoked"
	EventUserSuspended         = "user.suspended"
	EventUserResumed           = "user.resumed"
	EventSiteRevoked           = "site.revoked"
	EventSiteRestored          = "site.restored"
	EventKeysRotated           = "keys.rotated"
)

// Who or what ended something, as [storage.Event.By] has it.
const (
	byAgent        = "agent"
	byOwner        = "owner"
	byOperator     = "operator"
	byProvider     = "provider"
	byDirectory    = "directory"
	byRefreshReuse = "refresh_reuse"
	byCodeReuse    = "code_reuse"
	byLockout      = "lockout"
	byClaim        = "claim"
)

// Revokers lists who can revoke a registration.
var Revokers = []string{byAgent, byOwner, byOperator, byProvider, byDirectory, byRefreshReuse, byCodeReuse}

// record adds an event about reg, which may be nil, to the transaction. The
// caller may fill in more of it.
func (t *txn) record(name string, reg *storage.Registration) *storage.Event {
	event := &storage.Event{Name: name, IP: t.caller.IP, Dialect: string(t.caller.Dialect)}
	if reg != nil {
		event.RegistrationID, event.RegistrationType, event.Flow = reg.ID, reg.Type, reg.Flow
		event.UserID, event.Email, event.Agent = reg.UserID, reg.Email, reg.Agent
		event.Issuer, event.Tenant, event.Subject = reg.Issuer, reg.Tenant, reg.Subject
		event.Platform, event.ContextID = reg.Platform, reg.ContextID
	}
	t.events = append(t.events, event)
	return event
}

func (t *txn) storeEvents() {
	if len(t.events) == 0 {
		return
	}
	last := getOrZero(t, storage.Sequences, storage.AuditSequence)
	for _, event := range t.events {
		*last = max(*last+1, eventID(t.time))
		event.ID = *last
		insert(t, storage.Events, storage.NumberKey(event.ID), event)
	}
	put(t, storage.Sequences, storage.AuditSequence, last)
}

// eventID returns the lowest id that an event at this time can have.
func eventID(at time.Time) uint64 { return uint64(max(at.UnixMicro(), 1)) }

// AuditQuery selects events. Its zero value selects all.
type AuditQuery struct {
	Since          time.Time
	RegistrationID string
	// User is an address or a user id.
	User string
	// After is the cursor that the previous page returned.
	After uint64
}

// Audit returns a page of events, oldest first, and the cursor to go on from.
// A cursor that did not move means that there are no more yet.
func (c *Core) Audit(ctx context.Context, q AuditQuery) (events []*storage.Event, cursor uint64, err error) {
	cursor = q.After
	after := storage.NumberKey(max(q.After, eventID(q.Since)-1))
	err = c.view(ctx, func(t *txn) error {
		// Events outlive their registration, so either is enough.
		if id := q.RegistrationID; id != "" && q.After == 0 && len(find(t, storage.EventsByRegistration, id, "", 1)) == 0 {
			if _, err := t.existing(id); err != nil {
				return err
			}
		}
		owner, err := t.owner(q.User)
		for _, event := range t.eventsAfter(after, q.RegistrationID, owner) {
			if cursor = event.ID; owner == "" || event.Owner() == owner {
				events = append(events, event)
			}
		}
		return err
	})
	return events, cursor, err
}

// eventsAfter reads a page through the narrowest index that applies.
func (t *txn) eventsAfter(after, registrationID, owner string) (events []*storage.Event) {
	var keys []string
	switch {
	case registrationID != "":
		keys = find(t, storage.EventsByRegistration, registrationID, after, batchSize)
	case owner != "":
		keys = find(t, storage.EventsByOwner, owner, after, batchSize)
	default:
		for _, row := range page(t, storage.Events, after, batchSize) {
			events = append(events, row.Record)
		}
	}
	for _, key := range keys {
		if event := get(t, storage.Events, key); event != nil {
			events = append(events, event)
		}
	}
	return events
}
