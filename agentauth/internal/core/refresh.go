package core

import (
	"context"
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Refresh tokens come in rounds. Using one spends its whole round, and brings a
// token of the next. Clients race, so a spent token still works within the
// grace, which runs from when its round was spent. Later use means that two
// parties hold the chain, and revokes it.

// Rounds from before this many count as past their grace.
const maxRoundsInGrace = 64

// Refresh trades a refresh token for an assertion and the next refresh token.
func (c *Core) Refresh(ctx context.Context, caller Caller, token string) (Outcome, error) {
	return produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		return t.refresh(token, "", order{kind: storage.Assertion})
	})
}

// refresh spends a client's refresh token for an order and a successor.
func (t *txn) refresh(token, clientID string, o order) (Outcome, error) {
	secret := t.secret(token, storage.RefreshToken)
	reg := t.holder(secret)
	if reg == nil || reg.Agent.ClientID != clientID {
		return Outcome{}, refuse(DeadToken, "The refresh token is unknown, expired or revoked, or is another client's; have a person approve this agent again.")
	}
	if err := t.admitReceiver(reg); err != nil {
		return Outcome{}, err
	}
	switch secret.SpentAt = spentAt(secret, reg); {
	case secret.SpentAt == 0:
		secret.SpentAt = t.at
		t.spendRound(reg)
	case t.pastGrace(secret.SpentAt):
		t.revoke(reg, byRefreshReuse)
		t.verdict = refuse(DeadToken, "The refresh token was used before, so the registration is now revoked; have a person approve this agent again.")
		return Outcome{}, nil
	}
	if err := t.spendExchange(reg); err != nil {
		return Outcome{}, err
	}
	put(t, storage.Secrets, tokenKey(token), secret)

	out, bound := outcomeFor(reg), []string{secret.Resource}
	var err error
	if o.resources, err = confine(bound, o.resources); err == nil {
		err = t.issue(&out, reg, o)
	}
	if err != nil {
		return Outcome{}, err
	}
	// Format 1 counted no rounds, so its spent tokens share the live one's.
	return out, t.issue(&out, reg, order{kind: storage.RefreshToken, resources: bound, round: min(secret.Round+1, reg.Refreshes)})
}

// spentAt returns when a credential was spent, or zero if it was not.
func spentAt(secret *storage.Secret, reg *storage.Registration) storage.Instant {
	const longAgo = 1
	switch ago, known := reg.Refreshes-secret.Round, uint64(len(reg.RefreshedAt)); {
	case secret.Kind == storage.RefreshToken && ago > known:
		return longAgo
	case secret.SpentAt != 0 || secret.Kind != storage.RefreshToken || ago == 0:
		return secret.SpentAt
	default:
		return reg.RefreshedAt[known-ago]
	}
}

func (t *txn) spendRound(reg *storage.Registration) {
	recent := append(slices.Clip(reg.RefreshedAt), t.at)
	for len(recent) > maxRoundsInGrace || t.pastGrace(recent[0]) {
		recent = recent[1:]
	}
	reg.Refreshes, reg.RefreshedAt = reg.Refreshes+1, recent
	t.save(reg)
}

func (t *txn) pastGrace(spentAt storage.Instant) bool {
	return t.at > spentAt.Add(t.cfg.TTL.RefreshGrace.Std())
}
