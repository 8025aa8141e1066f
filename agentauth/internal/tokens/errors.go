package tokens

import (
	"errors"
	"fmt"
	"strings"
)

// The codes of an [Error], in the order in which their checks run.
const (
	CodeInvalidRequest                 = "invalid_request"
	CodeInvalidIssuer                  = "invalid_issuer"
	CodeInvalidSignature               = "invalid_signature"
	CodeInvalidAudience                = "invalid_audience"
	CodeExpired                        = "expired"
	CodeInvalidClientID                = "invalid_client_id"
	CodeInsufficientUserAuthentication = "insufficient_user_authentication"
	CodeMissingVerifiedEmail           = "missing_verified_email" // the core's check
)

// ErrUnknownEvents means that a Security Event Token is valid, but reports
// nothing that the gateway acts on.
var ErrUnknownEvents = errors.New("the token holds only unknown events")

// Error is the refusal of a token. Any other error from a [Verifier], except
// [ErrUnknownEvents], means that the provider could not be reached.
type Error struct {
	// Code is the protocol's name for the failed check.
	Code string
	// Message gives the cause and the cure. It repeats nothing from the token.
	Message string
}

func (e *Error) Error() string { return e.Code + ": " + e.Message }

func refuse(code, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// causeOf cuts a refusal down to a clause, for tokens whose bearer has no
// provider to ask for another.
func causeOf(err error) string {
	refusal, ok := errors.AsType[*Error](err)
	if !ok {
		return err.Error()
	}
	cause, _, _ := strings.Cut(refusal.Message, "; ")
	return strings.NewReplacer("The token's", "its", "The token", "it").Replace(cause)
}

// withoutCure applies [causeOf] to a refusal, and leaves other errors alone.
func withoutCure(err error) error {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return &Error{Code: refusal.Code, Message: causeOf(err)}
	}
	return err
}
