package tokens

import (
	"context"
	"errors"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

const eventBackChannelLogout = "http://schemas.openid.net/event/backchannel-logout"

// Revocation is a provider's verified word that a subject's access has ended.
type Revocation struct {
	Provider         *config.Provider
	Subject, TokenID string
	// Tenant is "" if the subject's access has ended in every tenant.
	Tenant   string
	IssuedAt time.Time
}

// Logout verifies a logout token.
func (v *Verifier) Logout(ctx context.Context, token string) (*Revocation, error) {
	revocation, err := v.revocation(ctx, token, kindLogout)
	if errors.Is(err, ErrUnknownEvents) {
		return nil, refuse(CodeInvalidRequest, "The token's events hold no revocation; the provider must include %s.", protocol.EventRevoked)
	}
	return revocation, err
}

// SecurityEvent verifies a Security Event Token. For one that is valid but
// revokes nothing, it returns [ErrUnknownEvents].
func (v *Verifier) SecurityEvent(ctx context.Context, token string) (*Revocation, error) {
	return v.revocation(ctx, token, kindSecurityEvent)
}

func (v *Verifier) revocation(ctx context.Context, text string, k kind) (*Revocation, error) {
	t, err := parseToken(text, k, v.now())
	if err != nil {
		return nil, err
	}
	tenant := t.claims.text("tenant", maxIDLength)
	revokes, err := readEvents(t.claims)
	if err != nil {
		return nil, err
	}
	provider, _, err := v.authenticate(ctx, t)
	switch {
	case err != nil:
		return nil, err
	case v.now().Sub(t.issuedAt) > MaxRevocationAge:
		return nil, refuse(CodeExpired, "The token's iat is more than %.0f hours old; send a fresh one.", MaxRevocationAge.Hours())
	case !t.expiresAt.IsZero() && isPast(t.expiresAt, v.now()):
		return nil, refuse(CodeExpired, "The token has expired; send a fresh one, which needs no exp.")
	case !revokes:
		return nil, ErrUnknownEvents
	}
	return &Revocation{Provider: provider, Subject: t.subject, Tenant: tenant, TokenID: t.id, IssuedAt: t.issuedAt}, nil
}

// readEvents reports whether the claims revoke their subject.
func readEvents(claims *object) (revokes bool, err error) {
	events, err := parseObject(claims.members["events"])
	if err != nil || len(events.members) == 0 {
		return false, refuse(CodeInvalidRequest, "The token's events is not an object of distinct events; the provider must send one that holds %s.", protocol.EventRevoked)
	}
	revokes = events.has(protocol.EventRevoked) || events.has(eventBackChannelLogout)
	if revokes {
		claims.require("sub")
	}
	return revokes, claims.err
}
