package tokens

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

// Verifier checks providers' tokens for one site. It is safe for concurrent use.
type Verifier struct {
	cfg  *config.Config
	keys *KeyCache
	now  func() time.Time
	log  *slog.Logger
}

// NewVerifier returns a verifier for the providers of cfg. The clock judges
// the age of cached keys as well as that of tokens.
func NewVerifier(cfg *config.Config, keys *KeyCache, now func() time.Time, log *slog.Logger) *Verifier {
	return &Verifier{cfg: cfg, keys: keys, now: now, log: log}
}

// authenticate checks a token's issuer and signature, and that we are among
// its audience. It returns the provider, and the key set that vouched for the token.
func (v *Verifier) authenticate(ctx context.Context, t *token) (*config.Provider, *keySet, error) {
	provider := v.cfg.Provider(t.issuer)
	if provider == nil {
		return nil, nil, refuse(CodeInvalidIssuer, "The token's iss is not a provider that this service trusts; see %s/auth.md for the ways to register.", v.cfg.PublicURL)
	}
	keys, err := v.checkSignature(ctx, provider, t)
	if err != nil {
		return nil, nil, err
	}
	if !slices.ContainsFunc(t.audience, v.isOurs) {
		return nil, nil, refuse(CodeInvalidAudience, "The token's aud is not this service; ask the provider for one whose aud is %s.", v.cfg.PublicURL)
	}
	return provider, keys, nil
}

func (v *Verifier) checkSignature(ctx context.Context, provider *config.Provider, t *token) (*keySet, error) {
	if !isAccepted(t.algorithm) {
		return nil, refuse(CodeInvalidSignature, "The token's alg is not accepted; the provider must sign with an RS, PS, ES or Ed25519 algorithm.")
	}
	cached := v.keys.keySetOf(provider)
	load := func(ctx context.Context) (*keySet, time.Duration, error) { return v.loadKeySet(ctx, provider) }

	keys, justFetched, err := cached.Get(ctx, v.now, load)
	verified := err == nil && keys.verifies(t)
	if err == nil && !verified && !justFetched && !keys.names(t.keyID) {
		keys, err = cached.Refetch(ctx, v.now, load)
		verified = err == nil && keys.verifies(t)
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("getting the keys of %s: %w", provider.Issuer, err)
	case verified:
		return keys, nil
	case t.keyID != "" && !keys.names(t.keyID):
		return nil, refuse(CodeInvalidSignature, "The token's kid is not among the provider's usable keys; if the key is new, try again in %.0f seconds.", outbound.RefetchInterval.Seconds())
	default:
		return nil, refuse(CodeInvalidSignature, "The token's signature does not match the provider's keys; send a token as the provider issued it.")
	}
}

func (v *Verifier) isOurs(url string) bool {
	_, ours := v.cfg.ResourcePath(url)
	return ours
}

// isPast reports whether a moment is over on any clock within the skew of ours.
func isPast(moment, now time.Time) bool {
	return now.After(moment.Add(ClockSkew))
}
