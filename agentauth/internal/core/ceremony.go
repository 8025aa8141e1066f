package core

import (
	"context"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Visit is a person's browser on the page of an attempt.
type Visit struct {
	// Token is from the page's URL, and Channel from its path.
	Token   string
	Channel storage.Channel
	// SignedInAs is the address that the application's login vouches for.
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

// ceremony is the open attempt that a visit is for.
type ceremony struct {
	reg    *storage.Registration
	claim  *storage.Claim
	ticket *storage.Secret
	proven bool
}

var errSuperseded = refuse(Superseded, "This link is unknown, or a newer attempt replaced it; use the latest one.")

func (t *txn) ceremonyOf(visit Visit) (ceremony, error) {
	ticket := get(t, storage.Secrets, tokenKey(visit.Token))
	if ticket == nil || ticket.Kind != storage.Link && ticket.Kind != storage.Invitation {
		return ceremony{}, errSuperseded
	}
	reg, claim := t.registration(ticket.RegistrationID), get(t, storage.Claims, ticket.RegistrationID)
	if reg == nil || claim == nil || reg.Status.Ended() || t.expired(reg) {
		return ceremony{}, errClaimExpired
	}
	if claim.Channel != visit.Channel || claim.Attempt == nil || claim.Attempt.ID != ticket.AttemptID {
		return ceremony{}, errSuperseded
	}
	if err := stillOpen(claim); err != nil {
		return ceremony{}, err
	}
	if claim.Attempt.ExpiresAt.Passed(t.at) {
		return ceremony{}, refuse(ClaimExpired, "This link has expired; the agent can start a new attempt.")
	}
	if t.cfg.SignIn == nil {
		return ceremony{reg, claim, ticket, ticket.Kind == storage.Link}, nil
	}
	// With the application's login, a mailbox alone proves nothing.
	switch visit.SignedInAs {
	case "":
		return ceremony{}, refuse(NotSignedIn, "Only the person's signed-in browser can do this; have them open the link.")
	case claim.Attempt.Email:
		return ceremony{reg, claim, ticket, true}, nil
	}
	return ceremony{}, refuse(WrongAccount, "This request is for another account than the one that is signed in.")
}

// decide runs a step that only the address's owner may take.
func (c *Core) decide(ctx context.Context, caller Caller, visit Visit, step func(*txn, ceremony) error) error {
	return c.update(ctx, caller, func(t *txn) error {
		open, err := t.ceremonyOf(visit)
		if err != nil {
			return err
		}
		if !open.proven {
			return refuse(NotSignedIn, "Only the address's owner can decide; open the link that is mailed to it.")
		}
		return step(t, open)
	})
}

// Inspect returns what a page should ask. It changes nothing.
func (c *Core) Inspect(ctx context.Context, visit Visit) (prompt Prompt, err error) {
	err = c.view(ctx, func(t *txn) error {
		open, err := t.ceremonyOf(visit)
		if err == nil {
			prompt = Prompt{
				Request: t.request(open.reg, open.claim), Email: open.claim.Attempt.Email, Proven: open.proven,
				ShowsCode: open.ticket.ShowsCode, TriesLeft: maxWrongCodes - open.claim.WrongCodes,
			}
		}
		return err
	})
	return prompt, err
}

// MailLink mails the attempt's address a link that proves it.
func (c *Core) MailLink(ctx context.Context, caller Caller, visit Visit) error {
	message, err := produce(ctx, c, caller, func(t *txn) (*mail.Message, error) {
		open, err := t.ceremonyOf(visit)
		if err != nil {
			return nil, err
		}
		if open.proven || c.mailer == nil {
			return nil, refuse(InvalidRequest, "No mail is needed here; approve or refuse on the page.")
		}
		if attempt := open.claim.Attempt; attempt.MailPaid {
			attempt.MailPaid = false
			t.saveClaim(open.reg, open.claim)
		} else if err := t.spendMail(forClaim, attempt.Email); err != nil {
			return nil, err
		}
		return t.linkMail(open.reg, open.claim, open.ticket.ShowsCode), nil
	})
	if err != nil {
		return err
	}
	return c.send(ctx, caller, forClaim, message)
}

// ShowCode makes a code for the person to read to the agent, in place of any
// earlier one. Nothing is granted until the agent brings it back, so a person
// who is talking to no agent cannot approve one by a careless click.
func (c *Core) ShowCode(ctx context.Context, caller Caller, visit Visit) (shown ShownCode, err error) {
	err = c.decide(ctx, caller, visit, func(t *txn, open ceremony) error {
		if !open.ticket.ShowsCode {
			return refuse(InvalidRequest, "This page takes the agent's code; type it in.")
		}
		if _, err := t.approver(open.reg, open.claim); err != nil {
			return err
		}
		if err := t.spend(budget{"codes", open.claim.Attempt.ID, config.Limit{Count: maxShownCodes, Window: c.cfg.TTL.Code}}); err != nil {
			return err
		}
		shown.Code = t.mintReadCode(open.reg, open.claim, false)
		end := open.claim.Attempt.ReadCodeExpiresAt
		shown.ExpiresAt, shown.Lifetime = end.Time(), t.until(end)
		t.saveClaim(open.reg, open.claim)
		return nil
	})
	return shown, err
}

// Approve grants a claim, given the code that the agent showed the person.
func (c *Core) Approve(ctx context.Context, caller Caller, visit Visit, code string) error {
	return c.decide(ctx, caller, visit, func(t *txn, open ceremony) error {
		switch {
		case open.ticket.ShowsCode:
			return refuse(InvalidRequest, "This page shows a code instead of taking one.")
		case codeMatches(open.claim.Attempt, open.claim.Attempt.TypedCode, code):
			return t.approve(open.reg, open.claim)
		}
		t.wrongCode(open.reg, open.claim)
		return nil
	})
}

// Refuse ends a claim for good. Only a new registration or ID-JAG can ask again.
func (c *Core) Refuse(ctx context.Context, caller Caller, visit Visit) error {
	return c.decide(ctx, caller, visit, func(t *txn, open ceremony) error {
		t.deny(open.reg, open.claim, storage.ClaimRefused, byOwner)
		t.saveClaim(open.reg, open.claim)
		return nil
	})
}
