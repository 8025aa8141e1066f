package core

import (
	"context"
	"time"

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

	// On the agent's channel, the person takes one of two ways: they type
	// TypedCode into the page at TypingURL, or read the agent a different code
	// from the page at ReadingURL.
	TypedCode  string
	TypingURL  string
	ReadingURL string

	// On the mail channel: what to send once the attempt is stored.
	mail *mail.Message
}

// BeginAttempt tries to reach the person at email, which may be empty for a
// registration that named its address at the start.
func (c *Core) BeginAttempt(ctx context.Context, caller Caller, ref ClaimRef, email string) (Outcome, error) {
	out, err := produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		reg, claim, err := t.openClaimOf(ref)
		if err != nil {
			return Outcome{}, err
		}
		email, err := t.attemptAddress(reg, claim, email)
		if err != nil {
			return Outcome{}, err
		}
		out := outcomeFor(reg)
		if out.Attempt, err = t.mailedAttempt(claim, email); out.Attempt != nil || err != nil {
			return out, err
		}
		if err := t.spendMail(forClaim, email); err != nil {
			return Outcome{}, err
		}
		out.Attempt = t.beginAttempt(reg, claim, email, true)
		return out, nil
	})
	if err != nil {
		return Outcome{}, err
	}
	return out, c.mailAttempt(ctx, caller, out)
}

func (t *txn) attemptAddress(reg *storage.Registration, claim *storage.Claim, email string) (string, error) {
	if email == "" {
		email = reg.Email
	}
	email, err := t.claimAddress(email, claim.Channel)
	if err == nil && reg.Flow != storage.FlowAnonymous && email != reg.Email {
		return "", refuse(InvalidRequest, "Only an anonymous registration may name a new address; leave it out, or register again.")
	}
	return email, err
}

// claimAddress checks an address that an agent names.
func (c *Core) claimAddress(email string, channel storage.Channel) (string, error) {
	if channel == storage.ByMail && c.mailer == nil {
		return "", refuse(EmailOff, "This service sends no mail; see /auth.md for the methods it offers.")
	}
	email, err := normalize(email)
	if err != nil {
		return "", err
	}
	return email, c.admitDomain(email, "")
}

// mailedAttempt returns the open attempt if email has its mail already.
func (t *txn) mailedAttempt(claim *storage.Claim, email string) (*Attempt, error) {
	open := claim.Attempt
	switch {
	case claim.Channel != storage.ByMail || open == nil || open.Email != email || open.ExpiresAt.Passed(t.at):
		return nil, nil
	case !open.Mailing:
		return &Attempt{ID: open.ID, ExpiresAt: open.ExpiresAt.Time()}, nil
	case open.StartedAt.Add(mailingTimeout).Passed(t.at):
		return nil, nil
	}
	return nil, refuse(MailInFlight, "A mail to this address is being sent right now; wait for it.")
}

// beginAttempt replaces claim's attempt, which ends the old one's codes and links.
func (t *txn) beginAttempt(reg *storage.Registration, claim *storage.Claim, email string, paid bool) *Attempt {
	attempt := &storage.Attempt{
		ID: newID("cla_", t.at), Email: email, IP: t.caller.IP,
		StartedAt: t.at, ExpiresAt: t.codeExpiry(claim),
	}
	claim.Attempt = attempt
	t.record(EventClaimRequested, reg).Email = email
	out := &Attempt{ID: attempt.ID, ExpiresAt: attempt.ExpiresAt.Time(), Lifetime: t.until(attempt.ExpiresAt)}

	if claim.Channel == storage.ByMail {
		attempt.Mailing = true
		out.mail = t.linkMail(reg, claim, true)
		if t.mailsCodes() {
			out.mail.Code = t.mintReadCode(reg, claim, true)
		}
	} else {
		out.TypedCode = newCode()
		attempt.TypedCode, attempt.MailPaid = codeHash(attempt, out.TypedCode), paid
		t.record(EventUserCodeMinted, reg).Email = email
		out.TypingURL = t.pageURL(reg, claim, storage.Invitation, false)
		out.ReadingURL = t.pageURL(reg, claim, storage.Invitation, true)
	}
	t.saveClaim(reg, claim)
	return out
}

func (t *txn) codeExpiry(claim *storage.Claim) storage.Instant {
	return t.at.Add(t.cfg.TTL.Code.Std()).Earliest(claim.ExpiresAt)
}

func (t *txn) until(end storage.Instant) time.Duration {
	return time.Duration(end-t.at) * time.Millisecond
}

// pageURL mints a token for the page of claim's attempt.
func (t *txn) pageURL(reg *storage.Registration, claim *storage.Claim, kind storage.Kind, showsCode bool) string {
	page := protocol.IdentityView
	if claim.Channel == storage.ByMail {
		page = protocol.AuthView
	}
	token := t.mintTicket(reg, storage.Secret{Kind: kind, AttemptID: claim.Attempt.ID, ShowsCode: showsCode})
	return protocol.Link(t.cfg.PublicURL, page, token)
}

// linkMail mints a link that proves the attempt's address, and writes its mail.
func (t *txn) linkMail(reg *storage.Registration, claim *storage.Claim, showsCode bool) *mail.Message {
	return &mail.Message{
		To: claim.Attempt.Email, Link: t.pageURL(reg, claim, storage.Link, showsCode),
		ExpiresIn: t.until(claim.Attempt.ExpiresAt), Request: t.request(reg, claim), TypedCode: !showsCode,
	}
}

// request says who asks for what.
func (t *txn) request(reg *storage.Registration, claim *storage.Claim) *mail.Request {
	request := &mail.Request{
		Platform: reg.Platform, Scopes: t.cfg.DescribeScopes(claim.Scopes),
		IP: claim.Attempt.IP, At: claim.Attempt.StartedAt.Time(),
	}
	if reg.Issuer != "" {
		request.Provider = t.ProviderName(reg.Issuer)
	}
	if provider := t.cfg.Provider(reg.Issuer); provider != nil {
		// Approval links the subject, and its next ID-JAG may ask for more than this one.
		request.Scopes = t.cfg.DescribeScopes(provider.Grant)
	}
	return request
}

// ProviderName returns the name that people see for an issuer.
func (c *Core) ProviderName(issuer string) string {
	if provider := c.cfg.Provider(issuer); provider != nil {
		return provider.Name
	}
	return issuer
}

// mailAttempt sends a new attempt's mail, if it has one. When that fails the
// attempt is withdrawn, so that the agent's retry sends again.
func (c *Core) mailAttempt(ctx context.Context, caller Caller, out Outcome) error {
	if out.Attempt.mail == nil {
		return nil
	}
	sendErr := c.send(ctx, caller, forClaim, out.Attempt.mail)
	err := c.update(context.WithoutCancel(ctx), caller, func(t *txn) error {
		reg, claim := t.registration(out.RegistrationID), get(t, storage.Claims, out.RegistrationID)
		if reg == nil || claim == nil || claim.State != storage.ClaimOpen || claim.Attempt == nil || claim.Attempt.ID != out.Attempt.ID {
			return nil
		}
		claim.Attempt.Mailing = false
		if sendErr != nil {
			claim.Attempt = nil
		}
		t.saveClaim(reg, claim)
		if sendErr != nil && out.Claim != nil {
			reg.ExpiresAt = t.at // its agent never learns the claim token
			t.save(reg)
		}
		return nil
	})
	if sendErr != nil {
		return sendErr
	}
	return err
}

// send delivers a mail that has been paid for, or gives the payment back.
func (c *Core) send(ctx context.Context, caller Caller, why purpose, message *mail.Message) error {
	ctx = context.WithoutCancel(ctx) // or a caller could hang up and mail for free
	err := c.mailer.Send(ctx, *message)
	if err == nil {
		return nil
	}
	// If the refund fails too, the mail's error is still the one to report.
	_ = c.update(ctx, caller, func(t *txn) error {
		t.refundMail(why, message.To)
		return nil
	})
	return &Outage{Of: "the mail server", Err: err}
}
