package core

import (
	"cmp"
	"context"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// A mail that is not confirmed by then was lost with its process.
const mailingTimeout = 30 * time.Second

// Attempt is what an agent is told about a try at reaching its person.
type Attempt struct {
	ID        string
	ExpiresAt time.Time
	Lifetime  time.Duration

	// URLs has the page of each ceremony to which the agent sends its person.
	URLs map[storage.Ceremony]string
	// TypedCode is for the person to type into the page of [storage.TypedCode].
	TypedCode string

	// In [storage.MailedCode]: what to send once the attempt is stored.
	mail *mail.Message
}

// BeginAttempt tries to reach the person at an address, which may be empty for a
// registration that named its address at the start. With a [Core.Wish], it asks
// them for less than the registration did.
func (c *Core) BeginAttempt(ctx context.Context, caller Caller, ref ClaimRef, given string, wish []string) (Outcome, error) {
	out, err := produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		open, err := t.openClaimOf(ref)
		if err != nil {
			return Outcome{}, err
		}
		email, err := t.attemptAddress(open, given)
		if err != nil {
			return Outcome{}, err
		}
		if _, err := narrow(wished(t.offered(open), open.claim.TokenScopes), wish); err != nil {
			return Outcome{}, err
		}
		out := outcomeFor(open.reg)
		if scopes := wished(open.claim.Scopes, wish); len(scopes) < len(open.claim.Scopes) {
			open.claim.Scopes = scopes // so a mail that is out stands for too much
		} else if out.Attempt, err = t.mailedAttempt(open, email); out.Attempt != nil || err != nil {
			return out, err
		}
		if err := t.spendAttempt(open.kind, email); err != nil {
			return Outcome{}, err
		}
		spelling := address.Spelling(given)
		if last := open.claim.Attempt; spelling == "" && last != nil && last.Email == email {
			spelling = last.Spelling
		}
		out.Attempt = t.beginAttempt(open, email, spelling, true)
		return out, nil
	})
	if err != nil {
		return Outcome{}, err
	}
	return out, c.mailAttempt(ctx, caller, out)
}

func (t *txn) attemptAddress(c ceremony, email string) (string, error) {
	named := c.reg.Email
	if c.reg.Flow == storage.FlowProvider && c.claim.Attempt != nil {
		named = c.claim.Attempt.Email
	}
	email, err := t.claimAddress(cmp.Or(email, named), c.kind == storage.MailedCode)
	if err == nil && c.reg.Flow != storage.FlowAnonymous && email != named {
		return "", refuse(InvalidRequest, "Only an anonymous registration may name a new address; leave it out, or register again.")
	}
	return email, err
}

// claimAddress checks an address that an agent names.
func (c *Core) claimAddress(email string, byMail bool) (string, error) {
	if byMail && c.mailer == nil {
		return "", refuse(EmailOff, "This service sends no mail; see /auth.md for the methods it offers.")
	}
	email, err := normalize(email)
	if err != nil {
		return "", err
	}
	return email, c.admitDomain(email, "")
}

// mailedAttempt returns the open attempt if email has its mail already.
func (t *txn) mailedAttempt(c ceremony, email string) (*Attempt, error) {
	open := c.claim.Attempt
	switch {
	case c.kind != storage.MailedCode || open == nil || open.Email != email || open.ExpiresAt.Passed(t.at):
		return nil, nil
	case !open.Mailing:
		return &Attempt{ID: open.ID, ExpiresAt: open.ExpiresAt.Time()}, nil
	case open.StartedAt.Add(mailingTimeout).Passed(t.at):
		return nil, nil
	}
	return nil, refuse(MailInFlight, "A mail to this address is being sent right now; wait for it.")
}

// beginAttempt replaces the claim's attempt, which ends the old one's codes and links.
func (t *txn) beginAttempt(c ceremony, email, spelling string, paid bool) *Attempt {
	attempt := &storage.Attempt{
		ID: newID("cla_", t.at), Email: email, Spelling: spelling, IP: t.caller.IP,
		StartedAt: t.at, ExpiresAt: t.codeExpiry(c.claim),
	}
	c.claim.Attempt = attempt
	requested := t.record(EventClaimRequested, c.reg)
	requested.Email = email
	noteTerms(requested, storage.Terms{Scopes: t.offered(c)})
	out := &Attempt{
		ID: attempt.ID, ExpiresAt: attempt.ExpiresAt.Time(), Lifetime: t.until(attempt.ExpiresAt), URLs: map[storage.Ceremony]string{},
	}
	for _, c.kind = range c.claim.Ceremonies {
		switch c.kind {
		case storage.MailedCode:
			// What the mail lists is all that a code got without the page can stand for.
			attempt.Mailing, attempt.Terms, out.mail = true, &storage.Terms{Scopes: t.offered(c)}, t.linkMail(c)
			if t.mailsCodes() {
				out.mail.Code = t.mintReadCode(c, *attempt.Terms, true)
			}
			continue
		case storage.TypedCode:
			out.TypedCode = newCode()
			attempt.TypedCode = codeHash(attempt, out.TypedCode)
			t.record(EventUserCodeMinted, c.reg).Email = email
		}
		attempt.MailPaid, out.URLs[c.kind] = paid, t.pageURL(c, storage.Invitation)
	}
	t.saveClaim(c)
	return out
}

func (t *txn) codeExpiry(claim *storage.Claim) storage.Instant {
	return t.at.Add(t.cfg.TTL.Code.Std()).Earliest(claim.ExpiresAt)
}

func (t *txn) until(end storage.Instant) time.Duration {
	return time.Duration(end-t.at) * time.Millisecond
}

// pageURL mints a token for the ceremony's page.
func (t *txn) pageURL(c ceremony, kind storage.Kind) string {
	token := t.mintTicket(c, storage.Secret{Kind: kind, AttemptID: c.claim.Attempt.ID, Ceremony: c.kind})
	return protocol.Link(t.cfg.PublicURL, ceremonies[c.kind].page, token)
}

// linkMail mints a link that proves the attempt's address, and writes its mail.
func (t *txn) linkMail(c ceremony) *mail.Message {
	return &mail.Message{
		To: c.claim.Attempt.Email, Link: t.pageURL(c, storage.Link),
		ExpiresIn: t.until(c.claim.Attempt.ExpiresAt), Request: t.request(c), TypedCode: c.has(typeCode),
	}
}

// request says who asks for what.
func (t *txn) request(c ceremony) *mail.Request {
	return &mail.Request{
		Agent: c.reg.Agent, Provider: t.ProviderName(c.reg.Issuer), Platform: c.reg.Platform,
		Scopes: t.cfg.DescribeScopes(t.offered(c)), IP: c.claim.Attempt.IP, At: c.claim.Attempt.StartedAt.Time(),
	}
}

// ProviderName returns the name that people see for an issuer.
func (c *Core) ProviderName(issuer string) string {
	if provider := c.cfg.Provider(issuer); provider != nil {
		return provider.Name
	}
	return issuer
}
