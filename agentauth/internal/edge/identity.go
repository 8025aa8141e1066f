package edge

import (
	"cmp"
	"context"
	"strings"
	"time"
	"unicode"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	signedHeader = identityPrefix + "Identity"
	// A signature is reused until a minute before it ends.
	signedLifetime = 5 * time.Minute
	signedReuse    = signedLifetime - time.Minute
)

// Identity is who a credential's requests are from. It never changes, and is
// shared by all of them.
type Identity struct {
	entry   *credential
	account *directory.Account
	serial  uint64
	renewAt storage.Instant

	refusal    error
	userID     string
	scopes     *scopeSet
	configured []header
}

type header struct{ name, value string }

// factHeaders returns the headers that every upstream gets, unless they are empty.
func (id *Identity) factHeaders() [7]header {
	return [...]header{
		{identityPrefix + "Registration", id.entry.RegistrationID},
		{identityPrefix + "Scopes", id.scopes.joined},
		{identityPrefix + "Status", string(id.entry.Status)},
		{identityPrefix + "User-Id", id.userID},
		{identityPrefix + "User-Email", id.entry.Email},
		{identityPrefix + "Provider", id.entry.Issuer},
		{identityPrefix + "Platform", id.entry.Platform},
	}
}

func (e *Edge) newIdentity(ctx context.Context, entry *credential, account *directory.Account, now storage.Instant) (*Identity, error) {
	scopes, refusal := e.core.Permit(&entry.Facts, account)
	id := &Identity{entry: entry, account: account, serial: e.serial, refusal: refusal, userID: entry.UserID, scopes: e.scopeSet(scopes)}
	if account != nil && account.ID != "" {
		id.userID = oneLine(account.ID)
	}
	if refusal != nil {
		return id, nil
	}
	for _, injection := range e.injections {
		if injection.perRequest {
			continue
		}
		if value, ok := injection.render(id, nil); ok {
			id.configured = append(id.configured, header{injection.name, value})
		}
	}
	if e.cfg.SignIdentity {
		signed, err := e.sign(ctx, id, now.Time())
		if err != nil {
			return nil, err
		}
		id.configured, id.renewAt = append(id.configured, header{signedHeader, signed}), now.Add(signedReuse)
	}
	return id, nil
}

func (e *Edge) sign(ctx context.Context, id *Identity, now time.Time) (string, error) {
	keys, err := e.core.SigningKeys(ctx)
	if err != nil {
		return "", err
	}
	return keys[0].SignIdentity(tokens.AgentIdentity{
		Issuer: e.cfg.PublicURL, Subject: cmp.Or(id.Fact("id"), id.Fact("registration")),
		Registration: id.Fact("registration"), Scope: id.Fact("scopes"), Status: id.Fact("status"),
		Email: id.Fact("email"), Provider: id.Fact("provider"), Platform: id.Fact("platform"),
		IssuedAt: now, ExpiresAt: now.Add(signedLifetime),
	})
}

// Fact returns the value of {http.auth.user.<name>}, on one line, or "".
func (id *Identity) Fact(name string) string {
	switch name {
	case "registration":
		return id.entry.RegistrationID
	case "scopes":
		return id.scopes.joined
	case "status":
		return string(id.entry.Status)
	case "email":
		return id.entry.Email
	case "provider":
		return id.entry.Issuer
	case "platform":
		return id.entry.Platform
	case "id":
		return id.userID
	}
	if attribute, ok := strings.CutPrefix(name, "attr."); ok && id.account != nil {
		return oneLine(id.account.Attributes[attribute])
	}
	return ""
}

// oneLine makes text safe as a header's value.
func oneLine(text string) string {
	return strings.TrimSpace(strings.Map(func(c rune) rune {
		if unicode.IsControl(c) {
			return ' '
		}
		return c
	}, text))
}
