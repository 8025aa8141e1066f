package dialect

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/clients"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

// errorCode is a status and the code in its body.
type errorCode struct {
	status int
	code   string
}

type errorTable map[core.Reason]errorCode

var (
	invalidRequest = errorCode{http.StatusBadRequest, "invalid_request"}
	claimExpired   = errorCode{http.StatusGone, "claim_expired"}
	accessDenied   = errorCode{http.StatusForbidden, "access_denied"}

	unavailable = errorCode{http.StatusServiceUnavailable, protocol.CodeUnavailable}

	invalidClient       = errorCode{http.StatusUnauthorized, "invalid_client"}
	interactionRequired = errorCode{http.StatusUnauthorized, "interaction_required"}
	loginRequired       = errorCode{http.StatusUnauthorized, "login_required"}
)

// commonErrors holds unless an endpoint says otherwise. The rest is invalid_request.
var commonErrors = errorTable{
	core.InvalidScope:      {http.StatusBadRequest, "invalid_scope"},
	core.InvalidTarget:     {http.StatusBadRequest, "invalid_target"},
	core.NoContact:         {http.StatusBadRequest, tokens.CodeMissingVerifiedEmail},
	core.AnonymousOff:      {http.StatusBadRequest, "anonymous_not_enabled"},
	core.EmailOff:          {http.StatusBadRequest, "verified_email_not_enabled"},
	core.AccessDenied:      accessDenied,
	core.RateLimited:       {http.StatusTooManyRequests, "rate_limited"},
	core.Replayed:          {http.StatusBadRequest, "replay_detected"},
	core.SubjectRevoked:    {http.StatusBadRequest, "expired"},
	core.LoginRequired:     loginRequired,
	core.DeadToken:         claimExpired,
	core.InvalidClaimToken: {http.StatusUnauthorized, "invalid_claim_token"},
	core.ClaimExpired:      claimExpired,
	core.ClaimRefused:      claimExpired,
	core.AlreadyClaimed:    {http.StatusConflict, "claimed_or_in_flight"},
	core.MailInFlight:      {http.StatusConflict, "claimed_or_in_flight"},
	core.NotSignedIn:       loginRequired,
	core.WrongAccount:      accessDenied,
}

// failure is an error as it goes on the wire.
type failure struct {
	errorCode
	message string
	// cause is the core's refusal, if it was one.
	cause      error
	retryAfter time.Duration
	maxAge     time.Duration
	// blameless marks an answer to a request that was no mistake and no guess.
	blameless bool
}

func (f *failure) Error() string { return f.message }

func (f *failure) Unwrap() error { return f.cause }

func fail(code errorCode, format string, args ...any) *failure {
	return &failure{errorCode: code, message: fmt.Sprintf(format, args...)}
}

func blameless(code errorCode, message string) *failure {
	return &failure{errorCode: code, message: message, blameless: true}
}

var blamelessReasons = []core.Reason{core.Undecided, core.NoCode, core.LoginRequired, core.AccessDenied}

// translate turns any error into what the agent is told.
func (s *server) translate(err error, table errorTable) *failure {
	if f, ok := errors.AsType[*failure](err); ok {
		return f
	}
	if refusal, ok := errors.AsType[*tokens.Error](err); ok {
		return &failure{errorCode: errorCode{http.StatusBadRequest, refusal.Code}, message: refusal.Message}
	}
	if refusal, ok := errors.AsType[*clients.Error](err); ok {
		return clientFailure(refusal)
	}
	refusal, ok := errors.AsType[*core.Refusal](err)
	if !ok {
		return &failure{errorCode: unavailable, message: s.Outage(err), retryAfter: protocol.OutageWait}
	}
	code, found := table[refusal.Reason]
	if !found {
		if code, found = commonErrors[refusal.Reason]; !found {
			code = invalidRequest
		}
	}
	return &failure{
		errorCode: code, message: refusal.Message, cause: refusal, retryAfter: refusal.RetryAfter, maxAge: refusal.MaxAge,
		blameless: slices.Contains(blamelessReasons, refusal.Reason),
	}
}

func clientFailure(err *clients.Error) *failure {
	switch err.Code {
	case clients.CodeInvalidClient:
		return &failure{errorCode: invalidClient, message: err.Message}
	case clients.CodeUnavailable:
		return &failure{errorCode: unavailable, message: err.Message, retryAfter: protocol.OutageWait}
	}
	return &failure{errorCode: errorCode{http.StatusBadRequest, err.Code}, message: err.Message}
}

// providerError tells a verifier's refusal from a provider that is unreachable.
func providerError(err error) error {
	if errors.As(err, new(*tokens.Error)) {
		return err
	}
	return &core.Outage{Of: "the provider's keys", Err: err}
}

// counts reports whether the caller is at fault, and so nearer to failures_ip.
func (f *failure) counts() bool {
	return !f.blameless && f.status != http.StatusTooManyRequests && f.status < http.StatusInternalServerError
}

func (f *failure) write(w http.ResponseWriter) {
	f.challenge(w)
	protocol.WriteJSON(w, f.status, struct {
		protocol.Problem
		MaxAge int `json:"max_age,omitempty"`
	}{protocol.NewProblem(f.code, f.message), protocol.Seconds(f.maxAge)})
}

// challenge is set only here, from the answer that is really sent: a 429 that
// stands in for a failure must not betray which.
func (f *failure) challenge(w http.ResponseWriter) {
	switch {
	case f.errorCode == invalidClient:
		w.Header().Set("WWW-Authenticate", `Basic realm="token endpoint"`)
	case f.errorCode == loginRequired && f.maxAge > 0:
		w.Header().Set("WWW-Authenticate", fmt.Sprintf(`AgentAuth error=%q, max_age="%d"`, f.code, protocol.Seconds(f.maxAge)))
	case f.errorCode == loginRequired, f.errorCode == interactionRequired:
		w.Header().Set("WWW-Authenticate", fmt.Sprintf("AgentAuth error=%q", f.code))
	}
}
