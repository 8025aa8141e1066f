package edge

import (
	"cmp"
	"context"
	"strings"
	"time"
	"unicode"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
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

// factHeaders are the headers that every upstream gets, and their placeholders.
var factHeaders = [...]struct{ name, fact string }{
	{identityPrefix + "Registration", "registration"},
	{identityPrefix + "Scopes", "scopes"},
	{identityPrefix + "Status", "status"},
	{identityPrefix + "User-Id", "id"},
	{identityPrefix + "User-Email", "email"},
	{identityPrefix + "Provider", "provider"},
	{identityPrefix + "Platform", "platform"},
}

// Identity is who a credential's requests are from. It never changes, and is
// shared by all of them.
type Identity struct {
	entry   *credential
	facts   *core.Facts
	account *directory.Account
	serial  uint64
	renewAt storage.Instant

	refusal   error
	scopes    []string
	scopeList string
	headers   []header
}

type header struct{ name, value string }

func (e *Edge) newIdentity(ctx context.Context, entry *credential, account *directory.Account, now storage.Instant) (*Identity, error) {
	id := &Identity{entry: entry, facts: entry.facts, account: account, serial: e.serial}
	if id.scopes, id.refusal = e.core.Permit(id.facts, account); id.refusal != nil {
		return id, nil
	}
	id.scopeList = strings.Join(id.scopes, " ")
	id.headers = make([]header, 0, len(factHeaders)+len(e.injections)+1)
	for _, h := range factHeaders {
		if value := id.Fact(h.fact); value != "" {
			id.headers = append(id.headers, header{h.name, value})
		}
	}
	for _, injection := range e.injections {
		if injection.perRequest {
			continue
		}
		if value, ok := injection.render(id, nil); ok {
			id.headers = append(id.headers, header{injection.name, value})
		}
	}
	if e.cfg.SignIdentity {
		signed, err := e.sign(ctx, id, now.Time())
		if err != nil {
			return nil, err
		}
		id.headers, id.renewAt = append(id.headers, header{signedHeader, signed}), now.Add(signedReuse)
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
		return id.facts.RegistrationID
	case "scopes":
		return id.scopeList
	case "status":
		return string(id.facts.Status)
	case "email":
		return id.facts.Email
	case "provider":
		return id.facts.Issuer
	case "platform":
		return oneLine(id.facts.Platform)
	case "id":
		if id.account != nil && id.account.ID != "" {
			return oneLine(id.account.ID)
		}
		return id.facts.UserID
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
