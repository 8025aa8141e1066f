// Package core owns registrations, claims, users, credentials and revocation.
// It knows no HTTP and no dialect.
//
// Each exported method is one step of the protocol. A step is one storage
// transaction that includes its audit events; a step that is refused writes
// nothing, except that a wrong code, and a reused code or refresh token, leave
// their mark. Every credential comes from [txn.issue], and every use of one
// goes through [txn.holder].
package core

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/freshness"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Mailer sends mail to people.
type Mailer interface {
	Send(context.Context, mail.Message) error
}

// Observer is told what the core does.
type Observer interface {
	// Audited is called for each event after it is stored.
	Audited(*storage.Event)
	// Unconfirmed is called in its place for an event that may have been stored.
	Unconfirmed(*storage.Event)
	// Transacted is called after each transaction. A refusal is no failure.
	Transacted(write bool, took time.Duration, failed bool)
}

// Options is what a [Core] works with.
type Options struct {
	Config    *config.Config
	Store     storage.Store
	Tracker   *freshness.Tracker
	Directory directory.Directory // nil without one
	Mailer    Mailer              // nil without mail
	Now       func() time.Time
	Observer  Observer
}

// Core is one site under one configuration.
type Core struct {
	cfg       *config.Config
	store     storage.Store
	shared    storage.Shared // nil when no other node uses the store
	tracker   *freshness.Tracker
	directory directory.Directory
	mailer    Mailer
	now       func() time.Time
	observer  Observer

	keys    atomic.Pointer[keyring]
	lookups chan struct{} // bounds the credential reads sent to a shared store
}

// New returns a core. It starts nothing.
func New(o Options) *Core {
	shared, _ := o.Store.(storage.Shared)
	return &Core{
		cfg: o.Config, store: o.Store, shared: shared, tracker: o.Tracker,
		directory: o.Directory, mailer: o.Mailer, now: o.Now, observer: o.Observer,
		lookups: make(chan struct{}, maxSharedLookups),
	}
}

// IsShared reports whether the store is across a network, with other nodes.
func (c *Core) IsShared() bool { return c.shared != nil }

// Now reads the core's clock, which is the whole site's.
func (c *Core) Now() time.Time { return c.now() }

// OAuth stands in the place of a dialect for the authorization-code flow.
const OAuth config.Dialect = "oauth"

// Caller is who asks for a step.
type Caller struct {
	IP      string
	Dialect config.Dialect // empty for people and operators
	// Doubted means that the caller's network was refused a moment ago. Its
	// steps must show that they would succeed before they hold up other writers.
	Doubted bool
}

// Outcome is what a step hands to the agent. Parts that it did not make are nil.
type Outcome struct {
	RegistrationID string
	// Type is the registration's [Start.Type].
	Type string

	Bearer       *Credential
	Assertion    *Credential
	RefreshToken *Credential
	// Widened describes a key that the agent has already, and so holds no token.
	Widened *Credential
	Claim   *ClaimOffer
	Attempt *Attempt
}

func outcomeFor(reg *storage.Registration) Outcome {
	return Outcome{RegistrationID: reg.ID, Type: reg.Type}
}
