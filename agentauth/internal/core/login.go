package core

import (
	"cmp"
	"context"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// MailLogin mails a link to the connections page. Whether the address has
// agents or an account makes no difference, so the answer reveals neither.
//
// Anyone can use up an address's budget, so that refuses only while an earlier
// link still works.
func (c *Core) MailLogin(ctx context.Context, caller Caller, given string) error {
	return c.mailLogin(ctx, caller, given, func(t *txn, email string) ([]budget, error) {
		cost := []budget{t.addressBudget(forLogin, email), t.siteBudget(forLogin)}
		if !t.usedUp(liveLink(email)) && t.usedUp(cost[0]) {
			cost = cost[1:]
		}
		return cost, t.spend(append([]budget{t.senderBudget(forLogin)}, cost...)...)
	})
}

// MailOwner is for when others have used up the budgets that an address shares
// with them. Someone whom agents act for must be able to revoke them, so they get
// a link unless they have one.
func (c *Core) MailOwner(ctx context.Context, caller Caller, given string) error {
	caller.Doubted = true
	err := c.mailLogin(ctx, caller, given, func(t *txn, email string) ([]budget, error) {
		if t.usedUp(liveLink(email)) || t.userBy(storage.UsersByEmail, email) == nil {
			return nil, refuse(NotFound, "No link is needed.")
		}
		return nil, nil
	})
	if ReasonOf(err) == NotFound {
		return nil
	}
	return err
}

func (c *Core) mailLogin(ctx context.Context, caller Caller, given string, pay func(t *txn, email string) (cost []budget, err error)) error {
	email, err := c.claimAddress(given, true)
	if err != nil {
		return err
	}
	lifetime := c.cfg.TTL.Code.Std()
	token := newToken(storage.Login)
	cost, err := produce(ctx, c, caller, func(t *txn) ([]budget, error) {
		cost, err := pay(t, email)
		if err != nil {
			return nil, err
		}
		end := t.saveBriefly(token, storage.Secret{Kind: storage.Login, Email: email, Spelling: address.Spelling(given)})
		// A link in its last moments is of no use to someone who has yet to find it.
		put(t, storage.Counters, liveLink(email).key(), &storage.Window{Count: 1, EndsAt: end.Add(-min(lifetime/4, time.Minute))})
		return append(cost, liveLink(email)), nil
	})
	if err != nil {
		return err
	}
	link := protocol.Link(c.cfg.PublicURL, protocol.Connections, token)
	return c.send(ctx, caller, &mail.Message{To: email, Link: link, ExpiresIn: lifetime}, cost)
}

// liveLink is used up while an address has a link that works.
func liveLink(email string) budget { return budget{"login_link", email, config.Limit{Count: 1}} }

// LogIn starts a session for an address that the OpenID provider vouched for, in
// a sign-in whose state is good until then, and once.
func (c *Core) LogIn(ctx context.Context, caller Caller, given, state string, until time.Time) (token string, err error) {
	return produce(ctx, c, caller, func(t *txn) (string, error) {
		if !t.firstUse("sign-in", "", state, until) {
			return "", refuse(Replayed, "This sign-in was used before; begin another.")
		}
		token := newToken(storage.Session)
		t.saveBriefly(token, storage.Secret{Kind: storage.Session, Email: address.Canonical(given), Spelling: address.Spelling(given)})
		return token, nil
	})
}

// saveBriefly stores a new secret for as long as a code lasts, and returns its end.
func (t *txn) saveBriefly(token string, secret storage.Secret) storage.Instant {
	secret.ExpiresAt = t.at.Add(t.cfg.TTL.Code.Std())
	secret.DropAt = secret.ExpiresAt
	insert(t, storage.Secrets, tokenKey(token), &secret)
	return secret.ExpiresAt
}

// login returns what a token stands for, if it is the kind of login that the site uses.
func (t *txn) login(token string) *storage.Secret {
	if t.cfg.SignIn != nil {
		return t.secret(token, storage.Session)
	}
	return t.secret(token, storage.Login)
}

// LoggedIn returns the address that a login is for, as it was given, or "" if it is not live.
func (c *Core) LoggedIn(ctx context.Context, token string) (email string, err error) {
	err = c.view(ctx, func(t *txn) error {
		if login := t.login(token); login != nil && !login.ExpiresAt.Passed(t.at) {
			email = cmp.Or(login.Spelling, login.Email)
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
		if login := t.login(token); login != nil {
			remove(t, storage.Secrets, tokenKey(token))
			remove(t, storage.Counters, liveLink(login.Email).key())
		}
		return nil
	})
}
