package edge

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// refusal is the edge's answer in place of the upstream's.
type refusal struct {
	outcome metrics.Outcome
	status  int
	code    string
	message string
	// parameters follow resource_metadata in the challenge.
	parameters string
	retryAfter time.Duration
	asGraphQL  bool
}

func (r *refusal) Error() string { return r.message }

var (
	errNoToken = &refusal{
		outcome: metrics.NoToken, status: http.StatusUnauthorized, code: "unauthorized",
		message: "This API needs a bearer token; see /auth.md for how an agent registers for one.",
	}
	errDeadToken  = invalidToken("The token is unknown, expired or revoked; see /auth.md for how to get a new one.")
	errOutOfTouch = errors.New("this node has not heard from the store within max_staleness")
)

func badRequest(message string) *refusal {
	return &refusal{outcome: metrics.BadRequest, status: http.StatusBadRequest, code: "invalid_request", message: message}
}

func denied(message string) *refusal {
	return &refusal{outcome: metrics.Denied, status: http.StatusForbidden, code: "access_denied", message: message}
}

func invalidToken(message string) *refusal {
	return &refusal{
		outcome: metrics.InvalidToken, status: http.StatusUnauthorized, code: "invalid_token", message: message,
		parameters: `, error="invalid_token"`,
	}
}

func (p *Policy) deniedBy(need requirement) *refusal {
	return denied("Agents may not use this route, whatever their scopes." + p.hints(need))
}

// hints says why the rules ask more than the request seems to need, and where
// to read what they ask.
func (p *Policy) hints(need requirement) (text string) {
	if need.cause != "" {
		text = " The request is also judged " + need.cause + "."
	}
	if p.cfg.OpenAPI != nil {
		text += " GET " + p.cfg.PublicURL + protocol.Catalogue + " lists what agents may call, and the scopes that each call needs."
	}
	return text
}

func (p *Policy) insufficientScope(identity *Identity, need requirement) *refusal {
	cure := "get a credential that has it, if this service grants that"
	if identity.entry.Status == storage.StatusAnonymous {
		cure = "have a person claim this agent or, if it registered for less, register again and ask for that scope, as " + p.cfg.PublicURL + protocol.AuthMD + " describes"
	}
	return &refusal{
		outcome: metrics.InsufficientScope, status: http.StatusForbidden, code: "insufficient_scope",
		message:    fmt.Sprintf("This request needs the scope %s; %s.", strings.Join(need.scopes, " "), cure) + p.hints(need),
		parameters: `, error="insufficient_scope"` + scopeParameter(need.scopes),
	}
}

// scopeParameter ends a challenge.
func scopeParameter(scopes []string) string { return `, scope="` + strings.Join(scopes, " ") + `"` }

// refusalFor turns any error into an answer. What is no refusal is an outage,
// and never a 401: that would tell an agent to throw its credential away.
func refusalFor(err error) *refusal {
	if own, ok := errors.AsType[*refusal](err); ok {
		return own
	}
	no, ok := errors.AsType[*core.Refusal](err)
	switch {
	case !ok:
		return &refusal{
			outcome: metrics.Unavailable, status: http.StatusServiceUnavailable, code: protocol.CodeUnavailable,
			message: front.OutageMessage(err), retryAfter: protocol.OutageWait,
		}
	case no.Reason == core.RateLimited:
		return &refusal{
			outcome: metrics.RateLimited, status: http.StatusTooManyRequests, code: "rate_limited",
			message: no.Message, retryAfter: no.RetryAfter,
		}
	case no.Reason == core.DeadToken:
		return invalidToken(no.Message)
	}
	return denied(no.Message)
}

// toGraphQLClient marks an error for a client that may ignore the status, and
// take any JSON without errors for a success.
type toGraphQLClient struct{ error }

func (e toGraphQLClient) Unwrap() error { return e.error }

type graphQLProblem struct {
	protocol.Problem
	Errors [1]struct {
		Message string `json:"message"`
	} `json:"errors"`
}

func (e *Edge) refuse(w http.ResponseWriter, challenge string, err error) error {
	if errors.As(err, new(*serverError)) {
		return err
	}
	answer := *refusalFor(err)
	answer.asGraphQL = errors.As(err, new(toGraphQLClient))
	e.write(w, &answer, challenge)
	if errors.Is(err, context.Canceled) {
		return nil // the client hung up, which must not look like an outage
	}
	e.metrics.Requests[answer.outcome].Inc()
	switch {
	case core.ReasonOf(err) == core.RateLimited:
		e.metrics.Limited("agent")
	case answer.outcome == metrics.Unavailable:
		e.logOutage(err)
	}
	return nil
}

func (p *Policy) write(w http.ResponseWriter, r *refusal, challenge string) {
	if r.status == http.StatusUnauthorized {
		challenge = strings.TrimSuffix(challenge, p.grantParameter) + p.grantParameter // the MCP server's has it already
	}
	if r.status == http.StatusUnauthorized || r.status == http.StatusForbidden {
		w.Header().Set("WWW-Authenticate", challenge+r.parameters)
	}
	if r.status == http.StatusUnauthorized && p.basicChallenge != "" {
		w.Header().Add("WWW-Authenticate", p.basicChallenge)
	}
	protocol.AllowAnyOrigin(w)
	protocol.SetRetryAfter(w, r.retryAfter)
	if !r.asGraphQL {
		protocol.WriteProblem(w, r.status, r.code, r.message)
		return
	}
	body := graphQLProblem{Problem: protocol.NewProblem(r.code, r.message)}
	body.Errors[0].Message = r.message
	protocol.WriteJSON(w, r.status, body)
}

// logOutage writes a line a second, however many requests fail.
func (e *Edge) logOutage(err error) {
	if now := time.Now().Unix(); e.lastOutageAt.Swap(now) != now {
		e.log.Error("answering 503 to agents", "error", err.Error())
	}
}
