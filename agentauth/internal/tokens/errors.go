package tokens

import (
	"errors"
	"fmt"
)

// The codes of an [Error], in the order in which their checks run.
const (
	CodeInvalidRequest                 = "invalid_request"
	CodeInvalidIssuer                  = "invalid_issuer"
	CodeInvalidSignature               = "invalid_signature"
	CodeInvalidAudience                = "invalid_audience"
	CodeExpired                        = "expired"
	CodeInvalidClientID                = "invalid_client_id"
	CodeMissingVerifiedEmail           = "missing_verified_email"
	CodeInsufficientUserAuthentication = "insufficient_user_authentication"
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
