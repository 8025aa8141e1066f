package storage

import (
	"cmp"
	"time"
)

// Event is an entry in the audit trail. It never holds a token or a code.
type Event struct {
	// ID is the event's time in Unix microseconds, raised where needed so
	// that ids grow in the order of commits.
	ID   uint64 `cbor:"1,keyasint"`
	Name string `cbor:"2,keyasint"`

	RegistrationID   string `cbor:"3,keyasint,omitempty"`
	RegistrationType string `cbor:"4,keyasint,omitempty"`
	Flow             Flow   `cbor:"5,keyasint,omitempty"`
	Dialect          string `cbor:"6,keyasint,omitempty"`
	IP               string `cbor:"7,keyasint,omitempty"`
	UserID           string `cbor:"8,keyasint,omitempty"`
	Email            string `cbor:"9,keyasint,omitempty"`
	Issuer           string `cbor:"10,keyasint,omitempty"`
	Subject          string `cbor:"11,keyasint,omitempty"`
	Tenant           string `cbor:"16,keyasint,omitempty"`
	Platform         string `cbor:"12,keyasint,omitempty"`
	ContextID        string `cbor:"13,keyasint,omitempty"`
	// TokenKind is what was issued or revoked.
	TokenKind Kind  `cbor:"14,keyasint,omitempty"`
	Agent     Agent `cbor:"17,keyasint,omitzero"`
	// What was asked for, approved or issued. Scope is names joined by spaces.
	Scope    string  `cbor:"18,keyasint,omitempty"`
	Resource string  `cbor:"19,keyasint,omitempty"`
	EndsAt   Instant `cbor:"20,keyasint,omitempty"`
	// By is who or what revoked, refused or unblocked.
	By string `cbor:"15,keyasint,omitempty"`
}

// Time is when the event happened.
func (e *Event) Time() time.Time { return time.UnixMicro(int64(e.ID)).UTC() }

// Owner is as [Registration.Owner].
func (e *Event) Owner() string { return cmp.Or(e.Email, e.UserID) }
