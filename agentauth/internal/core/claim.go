package core

import (
	"context"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// ClaimOffer is what an agent needs to get itself claimed.
type ClaimOffer struct {
	// Token is empty when the agent has it already.
	Token     string
	ExpiresAt time.Time
	Scopes    []string
}

// ClaimRef is an agent's hold on its claim. A claim token works only on the
// channel for which it was issued.
type ClaimRef struct {
	Token   string
	Channel storage.Channel
}

// offerClaim opens claim for as long as reg lasts. The caller saves it.
func (t *txn) offerClaim(reg *storage.Registration, claim *storage.Claim, start Start) *ClaimOffer {
	token := t.mintTicket(reg, storage.Secret{Kind: storage.ClaimToken})
	claim.TokenKey, claim.State, claim.ExpiresAt = tokenKey(token), storage.ClaimOpen, reg.ExpiresAt
	claim.Channel, claim.Wanted = start.Channel, start.Wanted
	return &ClaimOffer{Token: token, ExpiresAt: claim.ExpiresAt.Time(), Scopes: claim.Scopes}
}

// mintTicket stores a token that is part of a claim and opens no API. It is
// kept past its use, so that whoever brings it late learns what happened.
func (t *txn) mintTicket(reg *storage.Registration, ticket storage.Secret) string {
	token := newToken(ticket.Kind)
	ticket.RegistrationID, ticket.DropAt = reg.ID, reg.ExpiresAt.Add(endedRetention)
	put(t, storage.Secrets, tokenKey(token), &ticket)
	return token
}

func (t *txn) saveClaim(reg *storage.Registration, claim *storage.Claim) {
	put(t, storage.Claims, reg.ID, claim)
}

// claimOf returns the claim that a claim token is for, in whatever state.
func (t *txn) claimOf(ref ClaimRef) (*storage.Registration, *storage.Claim, error) {
	if secret := t.secret(ref.Token, storage.ClaimToken); secret != nil {
		reg := t.registration(secret.RegistrationID)
		if reg == nil || t.expired(reg) {
			return nil, nil, errClaimExpired
		}
		claim := get(t, storage.Claims, reg.ID)
		if claim != nil && claim.TokenKey == tokenKey(ref.Token) && claim.Channel == ref.Channel && !reg.Status.Ended() {
			return reg, claim, nil
		}
	}
	return nil, nil, refuse(InvalidClaimToken, "The claim token is unknown or revoked, or belongs to other endpoints; register again.")
}

// openClaimOf is claimOf for a claim that a person can still decide.
func (t *txn) openClaimOf(ref ClaimRef) (*storage.Registration, *storage.Claim, error) {
	reg, claim, err := t.claimOf(ref)
	if err != nil {
		return nil, nil, err
	}
	return reg, claim, stillOpen(claim)
}

var errClaimExpired = refuse(ClaimExpired, "The registration expired before it was claimed; register again.")

func stillOpen(claim *storage.Claim) error {
	switch claim.State {
	case storage.ClaimOpen:
		return nil
	case storage.ClaimRefused:
		return refuse(ClaimRefused, "The person refused this agent, which ends its claim.")
	case storage.ClaimLocked:
		return refuse(ClaimExpired, "Too many wrong codes ended this claim; register again.")
	}
	return refuse(AlreadyClaimed, "The registration is already claimed; use its credential.")
}

// approve gives reg to the person whom claim's attempt reached.
func (t *txn) approve(reg *storage.Registration, claim *storage.Claim) error {
	who, err := t.approver(reg, claim)
	if err != nil {
		return err
	}
	if reg.Flow == storage.FlowAnonymous && !t.widensInPlace(reg, claim) {
		reg.Generation++
		t.record(EventTokenRevoked, reg).By = byClaim
	}
	t.link(reg, who)
	reg.Scopes = claim.Scopes
	t.save(reg)
	t.changed(reg.ID)

	claim.State = storage.ClaimApproved
	claim.ExpiresAt = max(claim.ExpiresAt, t.at.Add(t.cfg.TTL.Code.Std())) // time to collect
	t.saveClaim(reg, claim)
	t.record(EventClaimConfirmed, reg)
	return nil
}

// widensInPlace reports whether the agent goes on with the key that it has.
func (t *txn) widensInPlace(reg *storage.Registration, claim *storage.Claim) bool {
	return reg.Flow == storage.FlowAnonymous && claim.Wanted == storage.APIKey && !t.cfg.RotateOnClaim
}

// complete spends an approved claim, and returns the order for what it yields.
func (t *txn) complete(reg *storage.Registration, claim *storage.Claim) order {
	claim.State = storage.ClaimCompleted
	t.saveClaim(reg, claim)
	return order{kind: claim.Wanted, scopes: claim.Scopes, notAfter: claim.NotAfter, platform: reg.Platform}
}

// Collect hands over, once, an access token and a long-lived assertion for a
// claim that its person approved by typing the agent's code.
func (c *Core) Collect(ctx context.Context, caller Caller, ref ClaimRef) (Outcome, error) {
	// Nearly every poll ends here, without queueing among the writers.
	if err := c.view(ctx, func(t *txn) error { _, _, err := t.collectable(ref); return err }); err != nil {
		return Outcome{}, err
	}
	return produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		reg, claim, err := t.collectable(ref)
		if err != nil {
			return Outcome{}, err
		}
		out, o := outcomeFor(reg), t.complete(reg, claim)
		o.kind, o.lifetime = storage.Assertion, c.cfg.TTL.ClaimedAssertion
		if err := t.issue(&out, reg, o); err != nil {
			return Outcome{}, err
		}
		o.kind, o.parent = storage.AccessToken, tokenKey(out.Assertion.Token)
		return out, t.issue(&out, reg, o)
	})
}

func (t *txn) collectable(ref ClaimRef) (*storage.Registration, *storage.Claim, error) {
	reg, claim, err := t.claimOf(ref)
	switch {
	case err != nil:
		return nil, nil, err
	case claim.State == storage.ClaimApproved && claim.ExpiresAt.Passed(t.at):
		return nil, nil, refuse(ClaimExpired, "The approval was not collected in time; register again.")
	case claim.State == storage.ClaimApproved:
		return reg, claim, nil
	case claim.State != storage.ClaimOpen:
		return nil, nil, stillOpen(claim)
	case claim.Attempt != nil && claim.Attempt.ExpiresAt.Passed(t.at):
		return nil, nil, errCodeExpired
	}
	return nil, nil, refuse(Undecided, "The person has not decided yet; ask again after the interval.")
}
