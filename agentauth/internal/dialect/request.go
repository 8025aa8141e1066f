package dialect

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// request holds every member that any dialect's JSON requests have.
type request struct {
	Type           string `json:"type"`
	AssertionType  string `json:"assertion_type"`
	Assertion      string `json:"assertion"`
	CredentialType string `json:"requested_credential_type"`
	Email          string `json:"email"`
	LoginHint      string `json:"login_hint"`
	ClaimToken     string `json:"claim_token"`
	AttemptToken   string `json:"claim_attempt_token"`
	RefreshToken   string `json:"refresh_token"`
	OTP            code   `json:"otp"`
	UserCode       code   `json:"user_code"`
	asking
}

// asking is what an agent may say with any registration.
type asking struct {
	Scope      scopeList `json:"scope"`
	ClientName string    `json:"client_name"`
}

// start begins a registration with what the agent asked for.
func (s *server) start(a asking) core.Start {
	return core.Start{Scopes: s.Core.Wish(a.Scope), Agent: storage.Agent{Name: protocol.AgentName(a.ClientName)}}
}

// scopeList is a string of names, or a list of them.
type scopeList []string

func (l *scopeList) UnmarshalJSON(data []byte) error {
	texts := make([]string, 1)
	if json.Unmarshal(data, &texts[0]) != nil && json.Unmarshal(data, &texts) != nil {
		return fail(invalidRequest, `The member "scope" has the wrong type; send a string or a list of strings.`)
	}
	*l = protocol.SplitScopes(strings.Join(texts, " "))
	return nil
}

// code is a string, or a number that lost its leading zeros.
type code string

func (c *code) UnmarshalJSON(data []byte) error {
	if number, err := strconv.ParseUint(string(data), 10, 64); err == nil {
		*c = code(fmt.Sprintf("%06d", number))
		return nil
	}
	return json.Unmarshal(data, (*string)(c))
}

// body reads the request's body, without a BOM or surrounding space.
func (c *call) body() ([]byte, error) {
	body, err := front.ReadBody(c.w, c.r)
	if errors.As(err, new(*http.MaxBytesError)) {
		return nil, fail(errorCode{http.StatusRequestEntityTooLarge, invalidRequest.code}, "The body is too large; send at most 64 KiB.")
	}
	if err != nil {
		return nil, fail(invalidRequest, "The body could not be read to its end; send it again.")
	}
	return bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff"))), nil
}

// withJSON reads a JSON request for serve, whatever its Content-Type.
func withJSON(serve func(*call, *request) error) func(*call) error {
	return func(c *call) error {
		body, err := c.body()
		if err != nil {
			return err
		}
		req := new(request)
		if err := decodeObject(body, req); err != nil {
			return err
		}
		return serve(c, req)
	}
}

func decodeObject[T any](body []byte, into *T) error {
	if !bytes.HasPrefix(body, []byte("{")) {
		return fail(invalidRequest, "The body is not a JSON object; see /auth.md for what to send.")
	}
	err := json.Unmarshal(body, into)
	if wrongType, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fail(invalidRequest, "The member %q has the wrong type; send a string.", strings.TrimPrefix(wrongType.Field, "asking."))
	}
	if err != nil && !errors.As(err, new(*failure)) {
		return fail(invalidRequest, "The body is not valid JSON (%v); see /auth.md for what to send.", err)
	}
	return err
}

// need trims a member that must be there.
func need[S ~string](name string, value *S) error {
	if *value = S(strings.TrimSpace(string(*value))); *value == "" {
		return fail(invalidRequest, "The request has no %s; add it.", name)
	}
	return nil
}
