package storage

import "cmp"

// Only is the key in tables that hold one record per site.
const Only = "site"

// The keys in [Sequences].
const (
	AuditSequence  = "audit"
	ChangeSequence = "changes"
)

// The tables, each with what its keys are.
var (
	// Sites: [Only].
	Sites = &Table[Site]{name: "site"}
	// Keyrings: [Only].
	Keyrings = &Table[Keyring]{name: "keyring"}
	// Sequences: the sequence's name. The record is the last number used.
	Sequences = &Table[uint64]{name: "sequences"}
	// Users: the user's id.
	Users = &Table[User]{name: "users", indexes: []*Index[User]{UsersByEmail, UsersByPhone}}
	// Registrations: the registration's id.
	Registrations = &Table[Registration]{
		name:    "registrations",
		indexes: []*Index[Registration]{RegistrationsByOwner, RegistrationsByIssuer, RegistrationsByStatus, TenantsBySubject},
		due:     func(r *Registration) Instant { return cmp.Or(r.DropAt, r.ExpiresAt.Earliest(r.ReviewAt)) },
	}
	// Claims: the registration's id.
	Claims = &Table[Claim]{name: "claims"}
	// Consents: the registration's id.
	Consents = &Table[Consent]{name: "consents"}
	// LastUses: the registration's id.
	LastUses = &Table[Instant]{name: "last_uses"}
	// Secrets: the SHA-256 of the token.
	Secrets = &Table[Secret]{
		name:    "secrets",
		indexes: []*Index[Secret]{CredentialsByRegistration},
		due:     func(s *Secret) Instant { return s.DropAt },
	}
	// Subjects: a hash of the issuer, the subject and the tenant, if there is one.
	Subjects = &Table[Subject]{name: "subjects", due: func(s *Subject) Instant { return s.DropAt }}
	// Replays: a hash of the kind of token, its issuer and its jti. The record
	// is when the token would be refused anyway.
	Replays = &Table[Instant]{name: "replays", due: func(end *Instant) Instant { return *end }}
	// Counters: what is counted.
	Counters = &Table[Window]{name: "counters", due: func(w *Window) Instant { return w.EndsAt }}
	// Events: the [NumberKey] of the event's id.
	Events = &Table[Event]{name: "events", indexes: []*Index[Event]{EventsByRegistration, EventsByOwner}}
	// Changes: the [NumberKey] of the next number in [ChangeSequence].
	Changes = &Table[Change]{name: "changes", due: func(c *Change) Instant { return c.DropAt }}
)

// The indexes.
var (
	UsersByEmail = &Index[User]{"users_by_email", func(u *User) string { return u.Email }}
	UsersByPhone = &Index[User]{"users_by_phone", func(u *User) string { return u.Phone }}

	RegistrationsByOwner  = &Index[Registration]{"registrations_by_owner", (*Registration).Owner}
	RegistrationsByIssuer = &Index[Registration]{"registrations_by_issuer", func(r *Registration) string { return r.Issuer }}
	RegistrationsByStatus = &Index[Registration]{"registrations_by_status", func(r *Registration) string { return string(r.Status) }}

	// TenantsBySubject finds the delegations that have a tenant.
	TenantsBySubject = &Index[Registration]{"tenants_by_subject", func(r *Registration) string {
		if r.Tenant != "" {
			return r.Subject
		}
		return ""
	}}

	CredentialsByRegistration = &Index[Secret]{"credentials_by_registration", func(s *Secret) string {
		if s.Kind.IsCredential() && s.SpentAt == 0 {
			return s.RegistrationID
		}
		return ""
	}}

	EventsByRegistration = &Index[Event]{"events_by_registration", func(e *Event) string { return e.RegistrationID }}
	EventsByOwner        = &Index[Event]{"events_by_owner", (*Event).Owner}
)

// anyTable is what the schedule and backups need of a [Table] of any type.
type anyTable interface {
	Name() string
	Delete(tx Tx, key string) error
	check(value []byte) error
	restore(tx Tx, key string, value []byte) error
}

// portableTables is what a backup holds. The rest is either derived from
// these, or means something only to the nodes of one store.
var portableTables = []anyTable{
	Sites, Keyrings, Users, Registrations, Claims, Consents, LastUses, Secrets, Subjects, Replays, Counters, Events,
}

func tableNamed(name string) anyTable {
	if name == Changes.name {
		return Changes
	}
	return portableTable(name)
}

func portableTable(name string) anyTable {
	for _, table := range portableTables {
		if table.Name() == name {
			return table
		}
	}
	return nil
}
