package core

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// ClaimOffer is what an agent needs to get itself claimed.
type ClaimOffer struct {
	Token     string
	ExpiresAt time.Time
	Scopes    []string
}

// ClaimRef is an agent's hold on its claim. A claim token works only for the
// ceremonies that were offered with it.
type ClaimRef struct {
	Token    string
	Ceremony storage.Ceremony
}

var errClaimExpired = refuse(ClaimExpired, "The registration expired before it was claimed; register again.")

// offerClaim opens claim, for as long as reg lasts unless it has an end. The caller saves it.
func (t *txn) offerClaim(reg *storage.Registration, claim *storage.Claim, start Start) (ceremony, *ClaimOffer) {
	c := ceremony{start.Ceremonies[0], reg, claim}
	claim.ExpiresAt = cmp.Or(claim.ExpiresAt, reg.ExpiresAt)
	token := t.mintTicket(c, storage.Secret{Kind: ceremonies[c.kind].key})
	claim.TokenKey, claim.State = tokenKey(token), storage.ClaimOpen
	claim.Ceremonies, claim.Wanted = start.Ceremonies, start.Wanted
	return c, &ClaimOffer{Token: token, ExpiresAt: claim.ExpiresAt.Time(), Scopes: append([]string{}, wished(claim.Scopes, claim.TokenScopes)...)}
}

// mintTicket stores a token that is part of a claim and opens no API. It is
// kept past its use, so that whoever brings it late learns what happened.
func (t *txn) mintTicket(c ceremony, ticket storage.Secret) string {
	token := newToken(ticket.Kind)
	ticket.RegistrationID, ticket.DropAt = c.reg.ID, c.claim.ExpiresAt.Add(endedRetention)
	insert(t, storage.Secrets, tokenKey(token), &ticket)
	return token
}

// claimOf returns the ceremony that an agent names, in whatever state.
func (t *txn) claimOf(ref ClaimRef) (ceremony, error) {
	if secret := t.secret(ref.Token, ceremonies[ref.Ceremony].key); secret != nil {
		reg := t.registration(secret.RegistrationID)
		if reg == nil || t.expired(reg) {
			return ceremony{}, errClaimExpired
		}
		c := ceremony{ref.Ceremony, reg, t.claim(reg.ID)}
		if c.claim != nil && c.claim.TokenKey == tokenKey(ref.Token) && c.offers(c.kind) && !reg.Status.Ended() {
			return c, nil
		}
	}
	return ceremony{}, refuse(InvalidClaimToken, "The claim token is unknown or revoked, or belongs to other endpoints; register again.")
}

// openClaimOf is claimOf for a claim that a person can still decide.
func (t *txn) openClaimOf(ref ClaimRef) (ceremony, error) {
	c, err := t.claimOf(ref)
	if err != nil {
		return ceremony{}, err
	}
	return c, t.stillOpen(c)
}

// stillOpen returns why a person can no longer decide about a claim, or nil.
func (t *txn) stillOpen(c ceremony) error {
	if err := c.wantState(storage.ClaimOpen); err != nil {
		return err
	}
	if c.claim.ExpiresAt.Passed(t.at) {
		return errClaimExpired
	}
	if len(t.offered(c)) == 0 {
		return refuse(ClaimExpired, "A person can grant none of the scopes that this agent asked for; register again, and ask for some of %q.", strings.Join(t.grantOf(c.reg.Issuer), " "))
	}
	return nil
}

// approve gives the registration to the person whom the claim's attempt reached.
func (t *txn) approve(c ceremony, by move, terms storage.Terms) error {
	who, err := t.approver(c)
	if err != nil {
		return err
	}
	c.claim.ExpiresAt = max(c.claim.ExpiresAt, t.at.Add(t.cfg.TTL.Code.Std()))
	if limit := ceremonies[c.kind].collectWithin; limit > 0 {
		c.claim.ExpiresAt = t.at.Add(limit)
	}
	if lifetime := t.cfg.TTL.AccessToken.Std(); c.claim.NotAfter.Passed(t.at.Add(lifetime / 10)) {
		// The person left the agent no time to use the ID-JAG, and their word is the newer one.
		c.claim.NotAfter = t.at.Add(lifetime)
	}
	if err := t.advance(c, by); err != nil {
		return err
	}
	// What was issued before is not cut to these terms.
	if !t.widensInPlace(c) {
		c.reg.Generation++
		if c.reg.Status.Active() {
			t.record(EventTokenRevoked, c.reg).By = byClaim
		}
	}
	if c.reg.Flow != storage.FlowProvider {
		c.reg.ReviewAt = t.at.Add(t.cfg.TTL.Code.Std())
	}
	t.giveConsent(c.reg, who, terms)
	return nil
}

// widensInPlace reports whether the agent goes on with the key that it has.
func (t *txn) widensInPlace(c ceremony) bool {
	return c.reg.Flow == storage.FlowAnonymous && c.claim.Wanted == storage.APIKey && !t.cfg.RotateOnClaim && len(t.liveCredentials(c.reg)) > 0
}

// handOver spends an approved claim, and issues what its ceremony yields.
func (t *txn) handOver(c ceremony) (Outcome, error) {
	out := outcomeFor(c.reg)
	if err := t.advance(c, collect); err != nil {
		return Outcome{}, err
	}
	if t.widensInPlace(c) {
		out.Widened = &Credential{Kind: storage.APIKey, Scopes: intersect(c.reg.Scopes, t.cfg.Grant), ExpiresAt: c.reg.ExpiresAt.Time()}
		return out, nil
	}
	kinds := ceremonies[c.kind].yields
	if kinds == nil {
		kinds = []storage.Kind{c.claim.Wanted}
	}
	o := order{scopes: c.claim.TokenScopes, resources: c.claim.Resources, notAfter: c.claim.NotAfter, platform: c.reg.Platform}
	if c.kind == storage.TypedCode {
		o.lifetime = t.cfg.TTL.ClaimedAssertion // it brings no refresh token
	}
	for _, o.kind = range kinds {
		if o.kind == storage.RefreshToken && c.reg.Flow == storage.FlowProvider {
			continue // the provider's next ID-JAG renews it
		}
		if o.kind == storage.AccessToken && out.Assertion != nil {
			o.parent = tokenKey(out.Assertion.Token)
		}
		if err := t.issue(&out, c.reg, o); err != nil {
			return Outcome{}, err
		}
	}
	return out, nil
}

// Collect hands over, once, what a person approved by typing the agent's code.
func (c *Core) Collect(ctx context.Context, caller Caller, ref ClaimRef) (Outcome, error) {
	// Nearly every poll ends here, without queueing among the writers.
	if err := c.view(ctx, func(t *txn) error { _, err := t.collectable(ref); return err }); err != nil {
		return Outcome{}, err
	}
	return produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		approved, err := t.collectable(ref)
		if err != nil {
			return Outcome{}, err
		}
		return t.handOver(approved)
	})
}

func (t *txn) collectable(ref ClaimRef) (ceremony, error) {
	c, err := t.claimOf(ref)
	switch {
	case err != nil:
		return ceremony{}, err
	case c.claim.State == storage.ClaimApproved && c.claim.ExpiresAt.Passed(t.at):
		return ceremony{}, refuse(ClaimExpired, "The approval was not collected in time; register again.")
	case c.claim.State == storage.ClaimOpen && c.claim.Attempt != nil && c.claim.Attempt.ExpiresAt.Passed(t.at):
		return ceremony{}, errCodeExpired
	case c.claim.State == storage.ClaimOpen:
		return ceremony{}, cmp.Or(t.stillOpen(c), c.may(collect))
	}
	return c, c.may(collect)
}
