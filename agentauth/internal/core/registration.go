package core

import (
	"context"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// An ended registration is kept this long, so that operators can look at it
// and its agent is told "expired" instead of "unknown".
const endedRetention = 7 * 24 * time.Hour

// Start is what a dialect asks for when an agent registers.
type Start struct {
	// Type is the dialect's name for this kind of registration.
	Type string
	// Wanted is the credential to issue: an API key, an access token or an
	// assertion.
	Wanted storage.Kind
	// Scopes is the agent's [Core.Wish].
	Scopes []string
	Agent  storage.Agent
	// Ceremonies are the ways in which the dialect can ask a person.
	Ceremonies []storage.Ceremony
}

// StartAnonymous registers an agent that has no user yet.
func (c *Core) StartAnonymous(ctx context.Context, caller Caller, start Start) (Outcome, error) {
	if c.cfg.Anonymous == nil {
		return Outcome{}, refuse(AnonymousOff, "This service does not register anonymous agents; see /auth.md for the methods it offers.")
	}
	before, after := wished(c.cfg.Anonymous.Scopes, start.Scopes), wished(c.cfg.Grant, start.Scopes)
	if len(before)+len(after) == 0 {
		return Outcome{}, noScopeOf(c.cfg.Grant)
	}
	return produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		if err := t.spendAnonymousStart(); err != nil {
			return Outcome{}, err
		}
		reg := t.newRegistration(storage.FlowAnonymous, start)
		reg.Status, reg.Scopes = storage.StatusAnonymous, before
		t.create(reg)

		out := outcomeFor(reg)
		open, offer := t.offerClaim(reg, &storage.Claim{Scopes: after}, start)
		out.Claim = offer
		t.saveClaim(open)
		return out, t.issue(&out, reg, order{kind: start.Wanted, lifetime: c.cfg.TTL.Registration})
	})
}

// StartByEmail registers an agent that gets no credential until the person at
// an address approves. It does not look at accounts, so it reveals none.
func (c *Core) StartByEmail(ctx context.Context, caller Caller, start Start, given string) (Outcome, error) {
	if !c.cfg.VerifiedEmail {
		return Outcome{}, refuse(EmailOff, "This service does not register agents by email address; see /auth.md for the methods it offers.")
	}
	email, err := c.claimAddress(given, start.Ceremonies[0] == storage.MailedCode)
	if err != nil {
		return Outcome{}, err
	}
	scopes, err := narrow(c.cfg.Grant, start.Scopes)
	if err != nil {
		return Outcome{}, err
	}
	out, err := produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		if err := t.spendAttempt(start.Ceremonies[0], email); err != nil {
			return Outcome{}, err
		}
		reg := t.newRegistration(storage.FlowEmail, start)
		reg.Email = email
		t.create(reg)

		out := outcomeFor(reg)
		open, offer := t.offerClaim(reg, &storage.Claim{Scopes: scopes}, start)
		out.Claim, out.Attempt = offer, t.beginAttempt(open, email, address.Spelling(given), true)
		return out, nil
	})
	if err != nil {
		return Outcome{}, err
	}
	return out, c.mailAttempt(ctx, caller, out)
}

func (t *txn) newRegistration(flow storage.Flow, start Start) *storage.Registration {
	t.unsaved = newID("reg_", t.at)
	return &storage.Registration{
		ID: t.unsaved, Flow: flow, Type: start.Type, Agent: start.Agent, Status: storage.StatusPending, Epoch: t.site.Epoch,
		CreatedAt: t.at, ExpiresAt: t.at.Add(t.cfg.TTL.Registration.Std()),
	}
}

func (t *txn) create(reg *storage.Registration) {
	t.save(reg)
	t.record(EventRegistrationCreated, reg)
}

func (t *txn) save(reg *storage.Registration) {
	if reg.ID != t.unsaved {
		put(t, storage.Registrations, reg.ID, reg)
		return
	}
	t.unsaved = ""
	insert(t, storage.Registrations, reg.ID, reg)
}

// registration returns a registration as it stands now, or nil. The stored one
// can lag behind a mass revocation; a transaction that writes catches it up.
func (t *txn) registration(id string) *storage.Registration {
	reg := get(t, storage.Registrations, id)
	if reg == nil || reg.Status.Ended() || !t.site.Revokes(reg) {
		return reg
	}
	if t.writer == nil {
		reg.Status = storage.StatusRevoked
	} else {
		t.end(reg, storage.StatusRevoked)
		t.record(EventRegistrationRevoked, reg).By = byOperator
	}
	return reg
}

// expired does not wait for the sweep.
func (t *txn) expired(reg *storage.Registration) bool {
	return reg.Status == storage.StatusExpired || reg.ExpiresAt.Passed(t.at)
}

// end kills all of a registration's credentials and its claim, for good.
func (t *txn) end(reg *storage.Registration, status storage.Status) {
	t.settleConsent(reg)
	reg.Status, reg.ExpiresAt, reg.ReviewAt = status, 0, 0
	reg.Generation++
	t.saveEnded(reg)
	remove(t, storage.Claims, reg.ID)
}

// saveEnded keeps a delegation for as long as it holds a link or a block.
func (t *txn) saveEnded(reg *storage.Registration) {
	reg.DropAt = t.at.Add(endedRetention)
	if reg.Flow == storage.FlowProvider && (reg.UserID != "" || reg.Blocked) {
		reg.DropAt = 0
	}
	t.save(reg)
}
