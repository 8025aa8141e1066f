// Package adminapi is the JSON that the admin API and its command line share.
// Lists and progress are one object a line.
package adminapi

import "time"

// Prefix is where the API lives on Caddy's admin listener.
const Prefix = "/agent-auth/"

// Error ends a stream that fails after its status was sent. It is also the
// body of Caddy's own admin errors.
type Error struct {
	Message string `json:"error"`
}

// Registration is one agent's standing.
type Registration struct {
	ID       string   `json:"registration_id"`
	Type     string   `json:"registration_type"`
	Status   string   `json:"status"`
	Blocked  bool     `json:"blocked,omitempty"`
	UserID   string   `json:"user_id,omitempty"`
	Email    string   `json:"email,omitempty"`
	Scopes   []string `json:"scopes"`
	Provider string   `json:"provider,omitempty"`
	Tenant   string   `json:"tenant,omitempty"`
	Subject  string   `json:"sub,omitempty"`
	Platform string   `json:"agent_platform,omitempty"`
	Agent
	// Consent is what a person approved, if one did.
	Consent    *Consent  `json:"consent,omitempty"`
	CreatedAt  time.Time `json:"created_at"`
	ExpiresAt  time.Time `json:"expires_at,omitzero"`
	LastUsedAt time.Time `json:"last_used_at,omitzero"`
	// Credentials is set only when one registration is shown.
	Credentials []Credential `json:"credentials,omitempty"`
}

// Agent is who holds a registration.
type Agent struct {
	ClientID   string `json:"client_id,omitempty"`
	ClientName string `json:"client_name,omitempty"`
	// ClientNameStatus is [NameUnverified] or [NameConfigured].
	ClientNameStatus string `json:"client_name_status,omitempty"`
}

// Where an agent's name comes from.
const (
	NameUnverified = "unverified" // the agent's own claim
	NameConfigured = "configured" // the operator's
)

// Consent is what a person approved.
type Consent struct {
	Scopes   []string  `json:"scopes"`
	Resource string    `json:"resource,omitempty"`
	GivenAt  time.Time `json:"given_at"`
	EndsAt   time.Time `json:"ends_at,omitzero"`
}

// Credential describes a live credential without giving it away.
type Credential struct {
	Kind      string    `json:"kind"`
	Scopes    []string  `json:"scopes,omitempty"`
	Resource  string    `json:"resource,omitempty"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
}

// Event is an entry in the audit trail.
type Event struct {
	Name             string    `json:"event"`
	Time             time.Time `json:"time"`
	RegistrationID   string    `json:"registration_id,omitempty"`
	RegistrationType string    `json:"registration_type,omitempty"`
	Dialect          string    `json:"dialect,omitempty"`
	ClientIP         string    `json:"client_ip,omitempty"`
	UserID           string    `json:"user_id,omitempty"`
	Email            string    `json:"email,omitempty"`
	Issuer           string    `json:"iss,omitempty"`
	Tenant           string    `json:"tenant,omitempty"`
	Subject          string    `json:"sub,omitempty"`
	Platform         string    `json:"agent_platform,omitempty"`
	ContextID        string    `json:"agent_context_id,omitempty"`
	CredentialType   string    `json:"credential_type,omitempty"`
	By               string    `json:"by,omitempty"`
	Agent
	// What was asked for, approved or issued.
	Scope    string    `json:"scope,omitempty"`
	Resource string    `json:"resource,omitempty"`
	EndsAt   time.Time `json:"ends_at,omitzero"`
	// Unconfirmed is, in a write.unconfirmed, the name of the event that may have been stored.
	Unconfirmed string `json:"unconfirmed,omitempty"`
}

// Field is a member of an [Event] that is not empty.
type Field struct{ Name, Value string }

// Fields lists what is known about an event besides its time, under the JSON names.
func (e *Event) Fields() []Field {
	all := []Field{
		{"event", e.Name}, {"registration_id", e.RegistrationID}, {"registration_type", e.RegistrationType},
		{"dialect", e.Dialect}, {"client_ip", e.ClientIP}, {"user_id", e.UserID}, {"email", e.Email},
		{"iss", e.Issuer}, {"tenant", e.Tenant}, {"sub", e.Subject}, {"agent_platform", e.Platform}, {"agent_context_id", e.ContextID},
		{"credential_type", e.CredentialType}, {"by", e.By},
		{"client_id", e.ClientID}, {"client_name", e.ClientName}, {"client_name_status", e.ClientNameStatus},
		{"scope", e.Scope}, {"resource", e.Resource}, {"unconfirmed", e.Unconfirmed},
	}
	if !e.EndsAt.IsZero() {
		all = append(all, Field{"ends_at", e.EndsAt.Format(time.RFC3339)})
	}
	known := all[:0]
	for _, field := range all {
		if field.Value != "" {
			known = append(known, field)
		}
	}
	return known
}

// Revocation says what to revoke. Exactly one member is set.
type Revocation struct {
	RegistrationID string `json:"registration_id,omitempty"`
	User           string `json:"user,omitempty"`
	Provider       string `json:"provider,omitempty"`
	All            bool   `json:"all,omitempty"`
}

// Targets returns how many members are set.
func (r Revocation) Targets() (n int) {
	for _, set := range []bool{r.RegistrationID != "", r.User != "", r.Provider != "", r.All} {
		if set {
			n++
		}
	}
	return n
}

// Revoked says how many registrations a revocation has ended so far.
type Revoked struct {
	Count int  `json:"revoked"`
	Done  bool `json:"done"`
}

// Unblock says which delegation to unblock.
type Unblock struct {
	RegistrationID string `json:"registration_id"`
}

// Unblocked names a delegation that may register again.
type Unblocked struct {
	RegistrationID string `json:"unblocked"`
}

// Rotated names the key that now signs.
type Rotated struct {
	KeyID string `json:"kid"`
}

// Restored says how far a restore has come.
type Restored struct {
	Records int  `json:"restored"`
	Total   int  `json:"total"`
	Done    bool `json:"done"`
}
