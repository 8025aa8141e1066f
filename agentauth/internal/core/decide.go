package core

import (
	"cmp"
	"context"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Visit is a person's browser on the page of an attempt.
type Visit struct {
	// Page is the page's path, and Token is from its query.
	Page, Token string
	// SignedInAs is the address that the browser's login vouches for, as it was given.
	SignedInAs string
}

// Prompt is what a person is asked.
type Prompt struct {
	*mail.Request
	Email string
	// Proven means that the visitor has shown that Email is theirs.
	Proven bool
	// ShowsCode means that approving shows a code instead of asking for one.
	ShowsCode bool
	TriesLeft int
}

// ShownCode is a code for a person to read to their agent.
type ShownCode struct {
	Code      string
	ExpiresAt time.Time
	Lifetime  time.Duration
}

var errSuperseded = refuse(Superseded, "This link is unknown, or a newer attempt replaced it; use the latest one.")

// ceremonyOf returns the open ceremony that a visit is for, and whether the
// visitor has shown that its address is theirs.
func (t *txn) ceremonyOf(visit Visit) (c ceremony, proven bool, err error) {
	ticket := get(t, storage.Secrets, tokenKey(visit.Token))
	if ticket == nil || ticket.Kind != storage.Link && ticket.Kind != storage.Invitation {
		return c, false, errSuperseded
	}
	c.reg, c.claim = t.registration(ticket.RegistrationID), t.claim(ticket.RegistrationID)
	if c.reg == nil || c.claim == nil || c.reg.Status.Ended() || t.expired(c.reg) {
		return c, false, errClaimExpired
	}
	c.kind = ticketCeremony(ticket, c.claim)
	attempt := c.claim.Attempt
	if ceremonies[c.kind].page != visit.Page || attempt == nil || attempt.ID != ticket.AttemptID {
		return c, false, errSuperseded
	}
	if err := t.stillOpen(c); err != nil {
		return c, false, err
	}
	isOwner := address.Canonical(visit.SignedInAs) == attempt.Email
	if isOwner { // Their login knows the spelling better than their agent does.
		attempt.Spelling = cmp.Or(address.Spelling(visit.SignedInAs), attempt.Spelling)
	}
	switch {
	case attempt.ExpiresAt.Passed(t.at):
		return c, false, refuse(ClaimExpired, "This link has expired; the agent can start a new attempt.")
	case t.cfg.SignIn == nil:
		return c, ticket.Kind == storage.Link || isOwner, nil
	// Where people sign in, a mailbox alone proves nothing.
	case visit.SignedInAs == "":
		return c, false, refuse(NotSignedIn, "Only the person's signed-in browser can do this; have them open the link.")
	case !isOwner:
		return c, false, refuse(WrongAccount, "This request is for another account than the one that is signed in.")
	}
	return c, true, nil
}

// decide runs a step in which the address's owner, and nobody else, makes a move.
func (c *Core) decide(ctx context.Context, caller Caller, visit Visit, m move, step func(*txn, ceremony) error) error {
	return c.update(ctx, caller, func(t *txn) error {
		open, proven, err := t.ceremonyOf(visit)
		if err != nil {
			return err
		}
		if !proven {
			return refuse(NotSignedIn, "Only the address's owner can decide; open the link that is mailed to it.")
		}
		if err := open.may(m); err != nil {
			return err
		}
		return step(t, open)
	})
}

// Inspect returns what a page should ask. It changes nothing.
func (c *Core) Inspect(ctx context.Context, visit Visit) (prompt Prompt, err error) {
	err = c.view(ctx, func(t *txn) error {
		open, proven, err := t.ceremonyOf(visit)
		if err == nil {
			prompt = Prompt{
				Request: t.request(open), Email: open.claim.Attempt.Email, Proven: proven,
				ShowsCode: open.has(showCode), TriesLeft: maxWrongCodes - open.claim.WrongCodes,
			}
		}
		return err
	})
	return prompt, err
}

// MailLink mails the attempt's address a link that proves it.
func (c *Core) MailLink(ctx context.Context, caller Caller, visit Visit) error {
	message, err := produce(ctx, c, caller, func(t *txn) (*mail.Message, error) {
		open, proven, err := t.ceremonyOf(visit)
		if err != nil {
			return nil, err
		}
		if proven || c.mailer == nil {
			return nil, refuse(InvalidRequest, "No mail is needed here; approve or refuse on the page.")
		}
		attempt := open.claim.Attempt
		if !attempt.MailPaid {
			return t.linkMail(open), t.spendMail(attempt.Email)
		}
		attempt.MailPaid = false
		t.saveClaim(open)
		return t.linkMail(open), t.spend(t.addressBudget(forClaim, attempt.Email))
	})
	if err != nil {
		return err
	}
	return c.send(ctx, caller, message, c.claimMailCost(message.To))
}

// ShowCode makes a code for the person to read to the agent, in place of any
// earlier one. Nothing is granted until the agent brings it back, so a person
// who is talking to no agent cannot approve one by a careless click.
//
// With no choice, the code stands for what the last one did.
func (c *Core) ShowCode(ctx context.Context, caller Caller, visit Visit, choice *Choice) (shown ShownCode, err error) {
	err = c.decide(ctx, caller, visit, showCode, func(t *txn, open ceremony) error {
		_, err := t.approver(open)
		terms := codeTerms(open)
		if err == nil && choice != nil {
			terms, err = t.termsOf(open, *choice)
		}
		if err != nil {
			return err
		}
		if err := t.spend(budget{"codes", open.claim.Attempt.ID, config.Limit{Count: maxShownCodes, Window: c.cfg.TTL.Code}}); err != nil {
			return err
		}
		shown.Code = t.mintReadCode(open, terms, false)
		end := open.claim.Attempt.ReadCodeExpiresAt
		shown.ExpiresAt, shown.Lifetime = end.Time(), t.until(end)
		return t.advance(open, showCode)
	})
	return shown, err
}

// Approve grants a claim, given the code that the agent showed the person.
func (c *Core) Approve(ctx context.Context, caller Caller, visit Visit, choice Choice, code string) error {
	return c.decide(ctx, caller, visit, typeCode, func(t *txn, open ceremony) error {
		terms, err := t.termsOf(open, choice)
		if err != nil {
			return err
		}
		if !codeMatches(open.claim.Attempt, open.claim.Attempt.TypedCode, code) {
			return t.wrongCode(open)
		}
		return t.approve(open, typeCode, terms)
	})
}

// Refuse ends a claim for good. Only a new registration or ID-JAG can ask again.
func (c *Core) Refuse(ctx context.Context, caller Caller, visit Visit) error {
	return c.decide(ctx, caller, visit, sayNo, func(t *txn, open ceremony) error { return t.deny(open, sayNo, byOwner) })
}
