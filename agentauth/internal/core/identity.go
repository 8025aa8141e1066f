package core

import (
	"context"
	"slices"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// IdentityStart is a [Start] with a provider's ID-JAG. A dialect with no
// Ceremonies has no way to ask the owner.
type IdentityStart struct {
	Start
	// Resources is as in [Narrowing].
	Resources []string
	// Client is zero but at the token endpoint.
	Client   Client
	Identity *tokens.Identity
	// MaxAuthAge applies when the provider sets none. Zero is off.
	MaxAuthAge time.Duration
}

// StartWithIdentity accepts a verified ID-JAG. The outcome holds a credential
// or, when the owner must approve first, a claim.
func (c *Core) StartWithIdentity(ctx context.Context, caller Caller, start IdentityStart) (Outcome, error) {
	id := start.Identity
	scopes, err := narrow(id.Provider.Grant, id.Scopes, start.Scopes)
	if err != nil {
		return Outcome{}, err
	}
	resources, err := confine(id.Resources, start.Resources)
	if err != nil {
		return Outcome{}, err
	}
	return produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		subject := t.subject(id.Provider.Issuer, id.Tenant, id.Subject)
		if err := t.acceptIdentity(start, subject); err != nil {
			return Outcome{}, err
		}
		reg := t.delegationOf(subject, id)
		if reg == nil {
			reg = t.newRegistration(storage.FlowProvider, start.Start)
			reg.Issuer, reg.Tenant, reg.Subject = id.Provider.Issuer, id.Tenant, id.Subject
		}
		t.saveSubject(subject, reg.ID)
		t.settleConsent(reg)
		if reg.ByPhone && id.Email != "" && id.Email != reg.Email {
			t.unlink(reg, byProvider) // a phone never overrides an address, even a later one
		}

		who, err := t.resolve(reg, id)
		if err != nil {
			return Outcome{}, err
		}
		reg.Type, reg.Platform, reg.ContextID = start.Type, id.Platform, id.ContextID
		t.name(reg, start.Agent)
		o := order{kind: start.Wanted, scopes: scopes, resources: resources, platform: id.Platform, notAfter: t.at.Add(c.cfg.TTL.AccessToken.Std())}
		if t.needsApproval(reg, id, who) {
			return t.stepUp(reg, start, who, o, nil)
		}
		if consent := t.consent(reg); consent != nil {
			approved := intersect(scopes, consent.Terms.Scopes)
			if len(approved) == 0 {
				return t.stepUp(reg, start, who, o, consent)
			}
			o.scopes = approved
		}
		reg.ByPhone = id.Email == "" && who.email != "" && (reg.ByPhone || reg.UserID == "")
		t.delegate(reg, who, o.scopes)
		out := outcomeFor(reg)
		return out, t.issue(&out, reg, o)
	})
}

// name gives a delegation the name of the agent with its latest ID-JAG. A client's
// name never passes to another agent, nor to a request that one has open.
func (t *txn) name(reg *storage.Registration, agent storage.Agent) {
	if agent.ClientID != "" && reg.Status.Active() {
		if claim := t.claim(reg.ID); claim != nil && claim.State == storage.ClaimOpen && !claim.ExpiresAt.Passed(t.at) {
			return
		}
	}
	if agent != (storage.Agent{}) || reg.Agent.ClientID != "" {
		reg.Agent = agent
	}
}

// acceptIdentity makes the checks that need the store or the dialect.
func (t *txn) acceptIdentity(start IdentityStart, subject subject) error {
	if err := t.acceptClient(start.Client); err != nil {
		return err
	}
	id := start.Identity
	if storage.At(id.IssuedAt) <= t.revokedAt(subject, id) {
		return refuse(SubjectRevoked, "The provider revoked this subject after the ID-JAG was issued; get a fresh one.")
	}
	if !t.firstUse("id-jag", id.Provider.Issuer, id.TokenID, id.ExpiresAt) {
		return refuse(Replayed, "This ID-JAG was used before; get a fresh one.")
	}
	maxAge := start.MaxAuthAge
	if set := id.Provider.MaxAuthAge; set != nil {
		maxAge = time.Duration(*set)
	}
	if age := t.time.Sub(id.AuthTime); maxAge > 0 && (id.AuthTime.IsZero() || age > maxAge || age < -tokens.ClockSkew) {
		refusal := refuse(LoginRequired, "The ID-JAG's auth_time must be within the last %s; have the user sign in at the provider again, and get a fresh one.", config.Duration(maxAge))
		refusal.MaxAge = maxAge
		return refusal
	}
	return t.take(&subject.Assertions, budget{name: "subject", limit: t.cfg.RateLimits.Subject})
}

// firstUse spends a token that someone else made, and reports whether it was unspent.
func (t *txn) firstUse(kind, issuer, jti string, validUntil time.Time) bool {
	key := compoundKey(kind, issuer, jti)
	if get(t, storage.Replays, key) != nil {
		return false
	}
	// One skew is the verifier's allowance; the rest covers nodes whose clocks differ.
	put(t, storage.Replays, key, new(storage.At(validUntil.Add(5*tokens.ClockSkew))))
	return true
}

func (t *txn) needsApproval(reg *storage.Registration, id *tokens.Identity, who person) bool {
	switch policy, consent := id.Provider.FirstLink, t.consent(reg); {
	case reg.Blocked, t.lapsed(consent), consent == nil && t.mayBeRestricted(id):
		return true
	case policy == config.FirstLinkTrust, reg.UserID != "" && !who.gainsAddress():
		return false
	case policy == config.FirstLinkConfirmExisting:
		return who.account != nil || who.user != nil && reg.UserID == ""
	}
	return true
}

// delegate lets a subject act without asking its owner: on its provider's word,
// or on a consent from before.
func (t *txn) delegate(reg *storage.Registration, who person, scopes []string) {
	isNew := reg.Status != storage.StatusVerified
	if isNew {
		reg.Scopes = scopes
		if reg.Owner() != "" {
			remove(t, storage.Claims, reg.ID) // a step-up that is no longer needed
		}
	} else {
		// Credentials from earlier ID-JAGs may still hold what this one leaves out.
		reg.Scopes = slices.Compact(slices.Sorted(slices.Values(slices.Concat(reg.Scopes, scopes))))
	}
	if isNew || who.gainsAddress() {
		consent := t.consent(reg)
		t.link(reg, who)
		if reg.Vouched = consent == nil; !reg.Vouched {
			reg.ExpiresAt = consent.Terms.EndsAt
		}
	}
	t.save(reg)
	if isNew {
		t.record(EventRegistrationCreated, reg)
	}
}
