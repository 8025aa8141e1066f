package config

import (
	"cmp"
	"time"
)

// TTL says how long things last.
type TTL struct {
	// Access tokens, and all that an ID-JAG leads to. Default: 1h.
	AccessToken Duration `json:"access_token,omitempty"`

	// An unclaimed registration. Default: 24h.
	Registration Duration `json:"registration,omitempty"`

	// Codes and mailed links. Default: 10m.
	Code Duration `json:"code,omitempty"`

	// The assertion that a v0.6 claim by email yields. Default: 30d.
	ClaimedAssertion Duration `json:"claimed_assertion,omitempty"`

	// Refresh tokens. Default: 30d.
	RefreshToken Duration `json:"refresh_token,omitempty"`

	// How long after its first use a refresh token works again, for clients that
	// race. Later reuse revokes the registration. Default: 2m.
	RefreshGrace Duration `json:"refresh_grace,omitempty"`

	// Audit events. Default: 90d.
	Audit Duration `json:"audit,omitempty"`
}

// RateLimits says how often things may happen.
type RateLimits struct {
	// Drops the defaults. Limits that are set here still apply.
	Off bool `json:"off,omitempty"`

	// Anonymous registrations per client IP. Default: 5 in 1h.
	AnonymousIP Limit `json:"anonymous_ip,omitzero"`

	// Anonymous registrations on the site. Default: 100 in 1h.
	Anonymous Limit `json:"anonymous,omitzero"`

	// Mails per address. Default: 5 in 1h.
	MailAddress Limit `json:"mail_address,omitzero"`

	// Email starts and mails per client IP. Default: 20 in 1h.
	MailIP Limit `json:"mail_ip,omitzero"`

	// Email starts and mails on the site. Default: 1000 in 1h.
	Mail Limit `json:"mail,omitzero"`

	// Refused calls to the gateway's endpoints per client IP and node.
	// Default: 60 in 1m.
	FailuresIP Limit `json:"failures_ip,omitzero"`

	// Verified ID-JAGs per provider and subject. Default: 60 in 1h.
	Subject Limit `json:"subject,omitzero"`

	// Assertion exchanges and refreshes per registration. Default: 1000 in 1h.
	Exchange Limit `json:"exchange,omitzero"`

	// Assertion exchanges per registration that nobody has claimed. Default: 60 in 1h.
	AnonymousExchange Limit `json:"anonymous_exchange,omitzero"`

	// API calls per registration and node. Default: none.
	Agent Limit `json:"agent,omitzero"`
}

// Limit allows Count events in a Window that opens with the first of them.
// The zero Limit allows everything.
type Limit struct {
	Count  int      `json:"count"`
	Window Duration `json:"window"`
}

// NamedTTL is a field of [TTL] under the name that a user writes.
type NamedTTL struct {
	Name     string
	Value    *Duration
	fallback time.Duration
}

// Fields lists every TTL.
func (t *TTL) Fields() []NamedTTL {
	return []NamedTTL{
		{"access_token", &t.AccessToken, time.Hour},
		{"registration", &t.Registration, day},
		{"code", &t.Code, 10 * time.Minute},
		{"claimed_assertion", &t.ClaimedAssertion, 30 * day},
		{"refresh_token", &t.RefreshToken, 30 * day},
		{"refresh_grace", &t.RefreshGrace, 2 * time.Minute},
		{"audit", &t.Audit, 90 * day},
	}
}

func (t *TTL) setDefaults() {
	for _, ttl := range t.Fields() {
		*ttl.Value = cmp.Or(*ttl.Value, Duration(ttl.fallback))
	}
}

// NamedLimit is a field of [RateLimits] under the name that a user writes.
type NamedLimit struct {
	Name     string
	Value    *Limit
	fallback Limit
}

// Fields lists every limit.
func (r *RateLimits) Fields() []NamedLimit {
	const hour, minute = Duration(time.Hour), Duration(time.Minute)
	return []NamedLimit{
		{"anonymous_ip", &r.AnonymousIP, Limit{5, hour}},
		{"anonymous", &r.Anonymous, Limit{100, hour}},
		{"mail_address", &r.MailAddress, Limit{5, hour}},
		{"mail_ip", &r.MailIP, Limit{20, hour}},
		{"mail", &r.Mail, Limit{1000, hour}},
		{"failures_ip", &r.FailuresIP, Limit{60, minute}},
		{"subject", &r.Subject, Limit{60, hour}},
		{"exchange", &r.Exchange, Limit{1000, hour}},
		{"anonymous_exchange", &r.AnonymousExchange, Limit{60, hour}},
		{"agent", &r.Agent, Limit{}},
	}
}

func (r *RateLimits) setDefaults() {
	if r.Off {
		return
	}
	for _, limit := range r.Fields() {
		*limit.Value = cmp.Or(*limit.Value, limit.fallback)
	}
}
