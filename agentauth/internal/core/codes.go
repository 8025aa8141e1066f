package core

import (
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
		reg, claim, err := t.openClaimOf(ref)
		if err != nil {
			return Outcome{}, err
		}
		if err := t.hasReadCode(claim.Attempt); err != nil {
			return Outcome{}, err
		}
		if !codeMatches(claim.Attempt, claim.Attempt.ReadCode, code) {
			if claim.Attempt.ReadCodeMailed {
				t.countMailedGuess()
			}
			t.wrongCode(reg, claim)
			return Outcome{}, nil
		}
		if err := t.approve(reg, claim); err != nil {
			return Outcome{}, err
		}
		out, o := outcomeFor(reg), t.complete(reg, claim)
		if t.widensInPlace(reg, claim) {
			return out, nil
		}
		if err := t.issue(&out, reg, o); err != nil || o.kind != storage.Assertion || reg.Flow == storage.FlowProvider {
			return out, err
		}
		return out, t.issue(&out, reg, order{kind: storage.RefreshToken})
	})
}

func (t *txn) hasReadCode(attempt *storage.Attempt) error {
	switch {
	case attempt == nil:
		return refuse(NoCode, "No code exists yet; name the person's address at the claim endpoint first.")
	case max(attempt.ExpiresAt, attempt.ReadCodeExpiresAt).Passed(t.at):
		return errCodeExpired
	case attempt.ReadCode == "" || attempt.ReadCodeMailed && !t.mailsCodes():
		return refuse(NoCode, "No code exists yet; the person must open their link and approve, and then sees one.")
	}
	return nil
}

// mintReadCode replaces the code that the person gives to the agent. The
// caller saves the claim.
func (t *txn) mintReadCode(reg *storage.Registration, claim *storage.Claim, mailed bool) string {
	code, attempt := newCode(), claim.Attempt
	attempt.ReadCode, attempt.ReadCodeExpiresAt, attempt.ReadCodeMailed = codeHash(attempt, code), t.codeExpiry(claim), mailed
	event := EventUserCodeMinted
	if claim.Channel == storage.ByMail {
		event = EventOTPGenerated
	}
	t.record(event, reg).Email = attempt.Email
	return code
}

// wrongCode refuses the step, but lets it commit the count.
func (t *txn) wrongCode(reg *storage.Registration, claim *storage.Claim) {
	claim.WrongCodes++
	t.verdict = refuse(WrongCode, "The code is wrong; check it and try again (tries left: %d).", maxWrongCodes-claim.WrongCodes)
	if claim.WrongCodes >= maxWrongCodes {
		t.deny(reg, claim, storage.ClaimLocked, byLockout)
		t.verdict = refuse(WrongCode, "The code is wrong, and that was the last try; register again.")
	}
	t.saveClaim(reg, claim)
}

// deny ends a claim for good. The caller saves it.
func (t *txn) deny(reg *storage.Registration, claim *storage.Claim, state storage.ClaimState, by string) {
	claim.State = state
	event := t.record(EventClaimDenied, reg)
	event.Email, event.By = claim.Attempt.Email, by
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
