package core

import (
	"cmp"
	"context"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	maxWrongCodes = 5
	// Per attempt. Each code is a write and an audit event.
	maxShownCodes = 20

	// A mailed code exists without its owner doing anything, so a patient
	// stranger could guess across many registrations. This bounds their
	// chance, over the whole site, to 20 in a million for each day-long window.
	maxMailedGuesses  = 20
	mailedGuessWindow = 24 * time.Hour
	mailedGuessesKey  = "mailed_guesses"
)

var errCodeExpired = refuse(CodeExpired, "The code has expired; start a new attempt at the claim endpoint.")

// SubmitCode completes a claim with the code that its person read to the agent.
func (c *Core) SubmitCode(ctx context.Context, caller Caller, ref ClaimRef, code string) (Outcome, error) {
	return produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		open, err := t.openClaimOf(ref)
		if err != nil {
			return Outcome{}, err
		}
		attempt := open.claim.Attempt
		if err := t.hasReadCode(attempt); err != nil {
			return Outcome{}, err
		}
		if !codeMatches(attempt, attempt.ReadCode, code) {
			if attempt.ReadCodeMailed {
				t.countMailedGuess()
			}
			return Outcome{}, t.wrongCode(open)
		}
		if err := t.approve(open, bringCode, codeTerms(open)); err != nil {
			return Outcome{}, err
		}
		return t.handOver(open)
	})
}

func (t *txn) hasReadCode(attempt *storage.Attempt) error {
	switch {
	case attempt == nil:
		return refuse(NoCode, "No code exists yet; name the person's address at the claim endpoint first.")
	case max(attempt.ExpiresAt, attempt.ReadCodeExpiresAt).Passed(t.at), attempt.Terms != nil && attempt.Terms.EndsAt.Passed(t.at):
		return errCodeExpired
	case attempt.ReadCode == "" || attempt.ReadCodeMailed && !t.mailsCodes():
		return refuse(NoCode, "No code exists yet; the person must open their link and approve, and then sees one.")
	}
	return nil
}

// codeTerms returns what the attempt's latest code stands for: all that was
// asked, unless it was made for less.
func codeTerms(c ceremony) storage.Terms {
	return *cmp.Or(c.claim.Attempt.Terms, &storage.Terms{Scopes: c.claim.Scopes})
}

// mintReadCode replaces the code that the person gives to the agent. The
// caller saves the claim.
func (t *txn) mintReadCode(c ceremony, terms storage.Terms, mailed bool) string {
	code, attempt := newCode(), c.claim.Attempt
	attempt.Terms = &terms
	attempt.ReadCode, attempt.ReadCodeExpiresAt, attempt.ReadCodeMailed = codeHash(attempt, code), t.codeExpiry(c.claim), mailed
	event := EventUserCodeMinted
	if c.kind == storage.MailedCode {
		event = EventOTPGenerated
	}
	t.record(event, c.reg).Email = attempt.Email
	return code
}

// wrongCode refuses the step, but lets it commit the count.
func (t *txn) wrongCode(c ceremony) error {
	if c.claim.WrongCodes++; c.claim.WrongCodes >= maxWrongCodes {
		t.verdict = refuse(WrongCode, "The code is wrong, and that was the last try; register again.")
		return t.deny(c, lockOut, byLockout)
	}
	t.verdict = refuse(WrongCode, "The code is wrong; check it and try again (tries left: %d).", maxWrongCodes-c.claim.WrongCodes)
	t.saveClaim(c)
	return nil
}

// deny ends a claim for good.
func (t *txn) deny(c ceremony, m move, by string) error {
	event := t.record(EventClaimDenied, c.reg)
	event.Email, event.By = c.claim.Attempt.Email, by
	return t.advance(c, m)
}

// mailsCodes reports whether a mail may hold a code, and a mailed code counts.
func (t *txn) mailsCodes() bool {
	return t.cfg.SignIn == nil && getOrZero(t, storage.Counters, mailedGuessesKey).Wait(t.at, maxMailedGuesses) == 0
}

func (t *txn) countMailedGuess() {
	guesses := getOrZero(t, storage.Counters, mailedGuessesKey)
	guesses.Take(t.at, maxMailedGuesses, mailedGuessWindow)
	if guesses.Count == maxMailedGuesses {
		guesses.EndsAt = t.at.Add(mailedGuessWindow)
	}
	put(t, storage.Counters, mailedGuessesKey, guesses)
}
