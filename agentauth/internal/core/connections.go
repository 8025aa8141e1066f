package core

import (
	"context"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// MailLogin mails a link to the connections page. Whether the address has
// agents or an account makes no difference, so the answer reveals neither.
func (c *Core) MailLogin(ctx context.Context, caller Caller, email string) error {
	email, err := c.claimAddress(email, true)
	if err != nil {
		return err
	}
	lifetime := c.cfg.TTL.Code.Std()
	token := newToken(storage.Login)
	err = c.update(ctx, caller, func(t *txn) error {
		end := t.at.Add(lifetime)
		put(t, storage.Secrets, tokenKey(token), &storage.Secret{Kind: storage.Login, Email: email, ExpiresAt: end, DropAt: end})
		return t.spendMail(forLogin, email)
	})
	if err != nil {
		return err
	}
	link := protocol.Link(c.cfg.PublicURL, protocol.Connections, token)
	return c.send(ctx, caller, forLogin, &mail.Message{To: email, Link: link, ExpiresIn: lifetime})
}

// LoggedIn returns the address that a login is for, or "" if it is not live.
func (c *Core) LoggedIn(ctx context.Context, token string) (email string, err error) {
	err = c.view(ctx, func(t *txn) error {
		if login := t.secret(token, storage.Login); login != nil && !login.ExpiresAt.Passed(t.at) {
			email = login.Email
		}
		return nil
	})
	return email, err
}

// LogOut ends a login, and with it the mailed link.
func (c *Core) LogOut(ctx context.Context, token string) error {
	if known, err := c.knows(ctx, token); !known {
		return err
	}
	return c.update(ctx, Caller{}, func(t *txn) error {
		if t.secret(token, storage.Login) != nil {
			remove(t, storage.Secrets, tokenKey(token))
		}
		return nil
	})
}

// Connections returns the agents that act for an address, oldest first.
func (c *Core) Connections(ctx context.Context, email string) (list []Summary, err error) {
	err = c.view(ctx, func(t *txn) error {
		for _, id := range findAll(t, storage.RegistrationsByOwner, email) {
			if reg := t.registration(id); reg != nil && t.canAct(reg) {
				list = append(list, t.summarize(reg))
			}
		}
		return nil
	})
	return list, err
}

// canAct reports whether an agent has, or can get, a credential for its user.
func (t *txn) canAct(reg *storage.Registration) bool {
	if reg.Status != storage.StatusClaimed {
		return reg.Status == storage.StatusVerified
	}
	claim := getOrZero(t, storage.Claims, reg.ID)
	return claim.State == storage.ClaimApproved && !claim.ExpiresAt.Passed(t.at) || len(t.liveCredentials(reg)) > 0
}

// Disconnect revokes and blocks one of an address's own agents.
func (c *Core) Disconnect(ctx context.Context, caller Caller, email, registrationID string) error {
	return c.update(ctx, caller, func(t *txn) error {
		reg := t.registration(registrationID)
		if reg == nil || reg.UserID == "" || reg.Email != email {
			return refuse(NotFound, "That agent does not act for this account.")
		}
		t.revokeAndBlock(reg, byOwner)
		return nil
	})
}
