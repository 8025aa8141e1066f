package core

import (
	"cmp"
	"context"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// The person's half of the authorization-code flow. The request travels with
// their browser, so no stranger's request is stored, but for a mail that they paid for.

// Authorization is an OAuth client's request, whose form has been checked.
type Authorization struct {
	Agent storage.Agent
	// Scopes is what [Core.Grantable] returned.
	Scopes []string
	// Resource is the path that the client is for, or empty.
	Resource  string
	Redirect  protocol.Redirect
	Challenge string
}

// Approver is who decides about an [Authorization]. One of the two is set.
type Approver struct {
	SignedInAs string
	Proof      ProofRef
}

// Grantable returns the scopes that a person is asked for, of those that a client names.
func (c *Core) Grantable(names []string) ([]string, error) { return narrow(c.cfg.Grant, c.Wish(names)) }

// Authorize registers a client for the person who approves it, and returns its code.
func (c *Core) Authorize(ctx context.Context, caller Caller, a Authorization, by Approver, choice Choice) (code string, err error) {
	return produce(ctx, c, caller, func(t *txn) (string, error) {
		given, err := t.spendProof(by)
		if err != nil {
			return "", err
		}
		start := Start{Type: protocol.GrantAuthorizationCode, Agent: a.Agent, Ceremonies: []storage.Ceremony{storage.Redirect}}
		reg := t.newRegistration(storage.FlowOAuth, start)
		reg.Email = address.Canonical(given)
		t.create(reg)
		open, offer := t.offerClaim(reg, &storage.Claim{
			Scopes: a.Scopes, RedirectURI: a.Redirect.String(), Challenge: a.Challenge,
			Attempt: &storage.Attempt{Email: reg.Email, Spelling: address.Spelling(given), IP: caller.IP, StartedAt: t.at},
		}, start)
		terms, err := t.termsOf(open, choice)
		if err != nil {
			return "", err
		}
		terms.Resource = a.Resource
		return offer.Token, t.approve(open, agree, terms)
	})
}

// Decline notes that a person refused a client, as often as their limit allows.
func (c *Core) Decline(ctx context.Context, caller Caller, a Authorization, by Approver) error {
	return c.update(ctx, caller, func(t *txn) error {
		given, err := t.spendProof(by)
		if ReasonOf(err) == RateLimited {
			return nil // the proof is spent all the same
		}
		event := t.record(EventClaimDenied, nil)
		event.Email, event.Agent, event.By = address.Canonical(given), a.Agent, byOwner
		return err
	})
}

// Admit returns the address of whoever decides, if agents may act for it.
func (c *Core) Admit(ctx context.Context, by Approver) (email string, err error) {
	given := by.SignedInAs
	if given == "" {
		err = c.view(ctx, func(t *txn) (err error) {
			given, err = t.addressOf(by)
			return err
		})
	}
	var accounts map[string]*directory.Account
	if email = address.Canonical(given); err == nil && c.directory != nil {
		accounts, err = c.fetchAccount(ctx, nil, needAccount{email, address.Spelling(given)})
	}
	if err != nil {
		return "", err
	}
	return email, c.admit(email, "", accounts[email])
}

// addressOf returns an approver's address, as they gave it.
func (t *txn) addressOf(by Approver) (string, error) {
	if by.SignedInAs != "" {
		return by.SignedInAs, nil
	}
	proof, err := t.proof(by.Proof)
	if err != nil {
		return "", err
	}
	return cmp.Or(proof.Spelling, proof.Email), nil
}

// spendProof is addressOf, and counts the decision.
func (t *txn) spendProof(by Approver) (string, error) {
	given, err := t.addressOf(by)
	if err != nil {
		return "", err
	}
	if by.SignedInAs == "" {
		remove(t, storage.Secrets, tokenKey(by.Proof.Token))
	}
	return given, t.spend(budget{"subject", address.Canonical(given), t.cfg.RateLimits.Subject})
}
