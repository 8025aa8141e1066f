package core

import (
	"errors"
	"fmt"
	"time"
)

// Refusal is the core's no. Any other error from a step means that the store,
// the mail server or the directory could not be reached.
type Refusal struct {
	Reason Reason
	// Message is one sentence with the cause and the cure.
	Message string

	// With RateLimited: the limit's name, and how long to wait.
	Limit      string
	RetryAfter time.Duration
	// With LoginRequired: how recent the login must be.
	MaxAge time.Duration
}

func (r *Refusal) Error() string { return r.Message }

// Reason is the kind of a [Refusal]. Dialects choose their own error codes.
type Reason int

// The reasons.
const (
	_ Reason = iota

	InvalidRequest
	InvalidEmail
	InvalidScope
	InvalidTarget
	AnonymousOff
	EmailOff
	AccessDenied
	RateLimited
	NotFound

	// About an ID-JAG or a revocation.
	NoContact
	Replayed
	SubjectRevoked
	LoginRequired
	ApprovalRequired

	// About an assertion, a refresh token or a login.
	DeadToken

	// About a client's assertion.
	ClientReplayed

	// About a claim.
	InvalidClaimToken
	ClaimExpired
	ClaimRefused
	AlreadyClaimed
	MailInFlight
	Undecided
	NothingChosen
	NoCode
	WrongCode
	CodeExpired
	Superseded
	NotSignedIn
	WrongAccount
	WrongBrowser
)

func refuse(reason Reason, format string, args ...any) *Refusal {
	return &Refusal{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

// Limited returns the refusal for a rate limit.
func Limited(limit string, wait time.Duration) *Refusal {
	wait = (wait + time.Second - 1).Truncate(time.Second)
	refusal := refuse(RateLimited, "The %s rate limit is used up; try again in %d seconds.", limit, wait/time.Second)
	refusal.Limit, refusal.RetryAfter = limit, wait
	return refusal
}

// ReasonOf returns why err refuses, or zero if it is no refusal.
func ReasonOf(err error) Reason {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal.Reason
	}
	return 0
}

// Outage is a failure of something other than the store.
type Outage struct {
	// Of names it in words that an agent may be shown.
	Of  string
	Err error
}

func (o *Outage) Error() string { return o.Of + ": " + o.Err.Error() }
func (o *Outage) Unwrap() error { return o.Err }
