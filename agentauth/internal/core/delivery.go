package core

import (
	"context"
	"errors"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// mailAttempt sends a new attempt's mail, if it has one. When that fails the
// attempt is withdrawn, so that the agent's retry sends again.
func (c *Core) mailAttempt(ctx context.Context, caller Caller, out Outcome) error {
	if out.Attempt.mail == nil {
		return nil
	}
	sendErr := c.send(ctx, caller, out.Attempt.mail, c.claimMailCost(out.Attempt.mail.To))
	err := c.update(context.WithoutCancel(ctx), caller, func(t *txn) error {
		reg, claim := t.registration(out.RegistrationID), t.claim(out.RegistrationID)
		if reg == nil || claim == nil || claim.State != storage.ClaimOpen || claim.Attempt == nil || claim.Attempt.ID != out.Attempt.ID {
			return nil
		}
		claim.Attempt.Mailing = false
		if sendErr != nil {
			claim.Attempt = nil
		}
		t.saveClaim(ceremony{storage.MailedCode, reg, claim})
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

// send delivers a mail that has been paid for, or gives its cost back.
func (c *Core) send(ctx context.Context, caller Caller, message *mail.Message, cost []budget) error {
	ctx = context.WithoutCancel(ctx) // or a caller could hang up and mail for free
	err := c.mailer.Send(ctx, *message)
	// Any other answer to a mistyped address would tell which mailboxes exist.
	if err == nil || errors.Is(err, mail.ErrRecipientRefused) {
		return nil
	}
	// If the refund fails too, the mail's error is still the one to report.
	_ = c.update(ctx, caller, func(t *txn) error {
		t.refund(cost)
		return nil
	})
	return &Outage{Of: "the mail server", Err: err}
}
