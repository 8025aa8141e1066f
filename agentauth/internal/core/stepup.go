package core

import (
	"slices"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// stepUp asks the account's owner about a subject. With a consent, the subject
// wants more than that, and goes on with what it has meanwhile.
func (t *txn) stepUp(reg *storage.Registration, start IdentityStart, who person, o order, consent *storage.Consent) (Outcome, error) {
	switch {
	case who.email == "" || !t.cfg.CanSignIn() || !t.cfg.SpeaksIdentity():
		return Outcome{}, refuse(AccessDenied, "The account's owner must approve this agent, and there is no way to ask them; the service's operator can unblock it, or trust its provider.")
	case len(start.Ceremonies) == 0 && consent != nil:
		return Outcome{}, refuse(InvalidScope, "The account's owner approved only %q; ask for that, or ask them for more at %s.", strings.Join(consent.Terms.Scopes, " "), protocol.Identity)
	case len(start.Ceremonies) == 0:
		return Outcome{}, refuse(ApprovalRequired, "The account's owner must approve this agent first.")
	}
	wrongCodes, err := t.wrongCodesOf(reg)
	if err != nil {
		return Outcome{}, err
	}
	// Approval links the subject, and its next ID-JAG may ask for more than this one.
	wish := start.Scopes
	if wish != nil && consent != nil {
		wish = slices.Concat(wish, consent.Terms.Scopes)
	}
	claim := &storage.Claim{
		Scopes: wished(start.Identity.Provider.Grant, wish), ExpiresAt: t.at.Add(max(t.cfg.TTL.AccessToken, t.cfg.TTL.Code).Std()),
		TokenScopes: o.scopes, Resources: o.resources, Phone: who.phone, NotAfter: o.notAfter, WrongCodes: wrongCodes,
	}
	if consent != nil && reg.Status.Active() {
		t.save(reg)
	} else {
		t.awaitApproval(reg, who, claim.ExpiresAt)
	}
	out := outcomeFor(reg)
	open, offer := t.offerClaim(reg, claim, start.Start)
	out.Claim, out.Attempt = offer, t.beginAttempt(open, who.email, who.spelling, false)
	return out, nil
}

// awaitApproval leaves a delegation without credentials until its owner approves.
func (t *txn) awaitApproval(reg *storage.Registration, who person, until storage.Instant) {
	if reg.Status.Active() {
		reg.Generation++
	}
	if reg.UserID == "" { // A linked one stays its user's, who may have no address yet.
		reg.Email = who.email
	}
	reg.Status, reg.Epoch, reg.ExpiresAt, reg.DropAt = storage.StatusPending, t.site.Epoch, until, 0
	t.create(reg)
	t.changed(reg.ID)
}

// wrongCodesOf returns the count that a subject's next claim starts with: a fresh
// ID-JAG starts a new attempt, but brings no new guesses.
func (t *txn) wrongCodesOf(reg *storage.Registration) (int, error) {
	switch earlier := getOrZero(t, storage.Claims, reg.ID); {
	case t.expired(reg), earlier.ExpiresAt.Passed(t.at), earlier.State == storage.ClaimApproved, earlier.State == storage.ClaimCompleted:
		return 0, nil
	case earlier.State == storage.ClaimLocked:
		return 0, refuse(ClaimExpired, "Too many wrong codes ended this subject's claim; try again after %s.", earlier.ExpiresAt.Time().Format(time.RFC3339))
	default:
		return earlier.WrongCodes, nil
	}
}
