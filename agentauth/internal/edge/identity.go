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
	// perRequest is the chosen lines whose values depend on the request.
	perRequest []*injection
	// secrets must not come back in an answer's headers.
	secrets []string
}

type header struct{ name, value string }

// factHeader is a header that tells the upstream one [Identity.Fact].
type factHeader struct{ name, fact string }

var factHeaders = []factHeader{
	{identityPrefix + "Registration", "registration"},
	{identityPrefix + "Scopes", "scopes"},
	{identityPrefix + "Status", "status"},
	{identityPrefix + "User-Id", "id"},
	{identityPrefix + "User-Email", "email"},
	{identityPrefix + "Provider", "provider"},
	{identityPrefix + "Platform", "platform"},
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
	for _, in := range e.injectionsFor(id) {
		if in.perRequest {
			id.perRequest = append(id.perRequest, in)
		} else if value, ok := in.render(id, nil); ok {
			id.configured = append(id.configured, header{in.name, value})
			id.secrets = append(id.secrets, in.secretsIn(value, id)...)
		}
	}
	if e.cfg.SignIdentity {
		signed, err := e.sign(ctx, id, now.Time())
		if err != nil {
			return nil, err
		}
		id.configured, id.renewAt = append(id.configured, header{signedHeader, signed}), now.Add(signedReuse)
		id.secrets = append(id.secrets, signed)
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
