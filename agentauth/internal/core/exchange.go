package core

import (
	"context"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// A client that lost the answer, or raced itself, retries this soon. Later
// reuse means that two parties hold the token.
const refreshGrace = 10 * time.Second

// Exchange trades one of our assertions for an access token.
//
// The assertion is found by its hash, like any token. Its signature is for
// others to read; a stolen signing key therefore forges nothing here.
func (c *Core) Exchange(ctx context.Context, caller Caller, assertion string, wish Narrowing) (Outcome, error) {
	return produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		secret := t.secret(assertion, storage.Assertion)
		reg := t.holder(secret)
		if reg == nil {
			return Outcome{}, refuse(DeadToken, "The assertion is not one of ours, or is expired, revoked or superseded; register again.")
		}
		scopes, err := narrow(secret.Scopes, wish.Scopes)
		if err != nil {
			return Outcome{}, err
		}
		resources, err := confine(append([]string{secret.Resource}, secret.OtherResources...), wish.Resource)
		if err != nil {
			return Outcome{}, err
		}
		if err := t.spendExchange(reg); err != nil {
			return Outcome{}, err
		}
		o := order{kind: storage.AccessToken, scopes: scopes, resources: resources, parent: tokenKey(assertion), platform: secret.Platform}
		if reg.Flow == storage.FlowProvider {
			o.notAfter = secret.ExpiresAt
		}
		out := outcomeFor(reg)
		return out, t.issue(&out, reg, o)
	})
}

// Refresh trades a refresh token for an assertion and the next refresh token.
func (c *Core) Refresh(ctx context.Context, caller Caller, token string) (Outcome, error) {
	return produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		secret := t.secret(token, storage.RefreshToken)
		reg := t.holder(secret)
		switch {
		case reg == nil:
			return Outcome{}, refuse(DeadToken, "The refresh token is unknown, expired or revoked; register again.")
		case secret.SpentAt != 0 && t.at > secret.SpentAt.Add(refreshGrace):
			t.revoke(reg, byRefreshReuse)
			t.verdict = refuse(DeadToken, "The refresh token was used before, so the registration is now revoked; register again.")
			return Outcome{}, nil
		case secret.SpentAt != 0:
			return Outcome{}, refuse(DeadToken, "The refresh token was just used; use the one that replaced it.")
		}
		if err := t.spendExchange(reg); err != nil {
			return Outcome{}, err
		}
		secret.SpentAt = t.at
		put(t, storage.Secrets, tokenKey(token), secret)

		out := outcomeFor(reg)
		if err := t.issue(&out, reg, order{kind: storage.Assertion}); err != nil {
			return Outcome{}, err
		}
		return out, t.issue(&out, reg, order{kind: storage.RefreshToken})
	})
}
