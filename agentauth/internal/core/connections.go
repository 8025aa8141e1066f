package core

import (
	"context"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Connection is an agent that acts for a person, or can come back unasked.
type Connection struct {
	Summary
	// Terms is the most that it can hold.
	Terms storage.Terms
	// Receiver is where an OAuth client's code went, which unlike its name is a fact.
	Receiver string
}

// Connections returns an address's connections, oldest first.
func (c *Core) Connections(ctx context.Context, email string) (list []Connection, err error) {
	err = c.view(ctx, func(t *txn) error {
		for _, id := range findAll(t, storage.RegistrationsByOwner, email) {
			reg := t.registration(id)
			if reg == nil || !t.canAct(reg) {
				continue
			}
			connection := Connection{Summary: t.summarize(reg), Terms: storage.Terms{Scopes: t.grantOf(reg.Issuer)}}
			if redirect, ok := t.redirectOf(reg); ok {
				connection.Receiver = redirect.Receiver()
			}
			if consent := connection.Consent; consent != nil {
				connection.Terms = consent.Terms
			}
			list = append(list, connection)
		}
		return nil
	})
	return list, err
}

// canAct reports whether an agent has a credential for its user, or can get one
// without asking them.
func (t *txn) canAct(reg *storage.Registration) bool {
	if reg.Flow == storage.FlowProvider {
		return reg.UserID != "" && !reg.Blocked && !t.lapsed(t.consent(reg))
	}
	if reg.Status != storage.StatusClaimed || t.expired(reg) {
		return false
	}
	_, holds := t.holdsUntil(reg)
	return holds
}

// Disconnect revokes and blocks one of an address's own agents.
func (c *Core) Disconnect(ctx context.Context, caller Caller, email, registrationID string) error {
	return c.update(context.WithoutCancel(ctx), caller, func(t *txn) error {
		reg := t.registration(registrationID)
		if reg == nil || reg.UserID == "" || reg.Email != email {
			return refuse(NotFound, "That agent does not act for this account.")
		}
		t.revokeAndBlock(reg, byOwner)
		return nil
	})
}
