package core

import (
	"context"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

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
		resources, err := confine(append([]string{secret.Resource}, secret.OtherResources...), wish.Resources)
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
