package pages

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/clients"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

const maxAuthorizeQuery = 8 << 10

// s256Challenge is a SHA-256 in base64url.
var s256Challenge = regexp.MustCompile(`^[\w-]{43}$`)

// authorizeRequest is a request of a known client, with a redirect URI of its own.
type authorizeRequest struct {
	core.Authorization
	client *clients.Client
	query  string
	state  string
	// flaw is what else is wrong with it, to be told to the client.
	flaw *oauthError
}

type oauthError struct{ code, description string }

// readRequest fails for a client or a redirect URI that nothing may be sent to.
func (s *server) readRequest(v *visit, query string) (*authorizeRequest, error) {
	params, err := url.ParseQuery(query)
	switch {
	case len(query) > maxAuthorizeQuery:
		return nil, badClient("The request's query is longer than 8 KiB.")
	case err != nil:
		return nil, badClient("The request's query is malformed.")
	case len(params["client_id"]) != 1:
		return nil, badClient("The request must have exactly one client_id.")
	case len(params["redirect_uri"]) > 1:
		return nil, badClient("The request has more than one redirect_uri.")
	}
	r := &authorizeRequest{query: query, state: params.Get("state")}
	if r.client, err = s.clients.Lookup(v.r.Context(), clients.Asker{Address: v.caller.Network()}, params.Get("client_id")); err == nil {
		r.Redirect, err = r.client.Redirect(params.Get("redirect_uri"))
	}
	if refusal, ok := errors.AsType[*clients.Error](err); ok {
		if refusal.Code == clients.CodeUnavailable {
			return nil, problem(http.StatusServiceUnavailable, "The agent cannot be checked right now", refusal.Message)
		}
		return nil, badClient(refusal.Message)
	}
	if err != nil {
		return nil, err
	}
	r.Agent, r.flaw = r.client.Agent(), s.readWishes(r, params)
	return r, nil
}

func badClient(cause string) *notice {
	return problem(http.StatusBadRequest, "This agent cannot be connected", cause+" Nothing was approved; tell whoever runs the agent.")
}

// readWishes fills in what the client asks for, or returns what is wrong with that.
func (s *server) readWishes(r *authorizeRequest, params url.Values) *oauthError {
	for _, name := range []string{"response_type", "response_mode", "state", "scope", "code_challenge", "code_challenge_method"} {
		if len(params[name]) > 1 {
			return &oauthError{"invalid_request", "The parameter " + name + " is repeated; send it once."}
		}
	}
	r.Challenge = params.Get("code_challenge")
	switch {
	case params.Get("response_type") == "":
		return &oauthError{"invalid_request", "The request has no response_type; send code."}
	case params.Get("response_type") != "code":
		return &oauthError{"unsupported_response_type", "The response_type is not supported; send code."}
	case cmp.Or(params.Get("response_mode"), "query") != "query":
		return &oauthError{"invalid_request", "The response_mode is not supported; leave it out."}
	case params.Get("code_challenge_method") != "S256" || !s256Challenge.MatchString(r.Challenge):
		return &oauthError{"invalid_request", "PKCE is required; send a code_challenge of 43 characters, with the code_challenge_method S256."}
	case len(slices.Compact(params["resource"])) > 1:
		return &oauthError{"invalid_target", "The request names several resources; name one."}
	}
	resource, err := s.Resource(params.Get("resource"))
	if err != nil {
		return &oauthError{"invalid_target", err.Error()}
	}
	r.Resource = strings.Join(resource, "")
	if r.Scopes, err = s.Core.Grantable(protocol.SplitScopes(params.Get("scope"))); err != nil {
		return &oauthError{"invalid_scope", err.Error()}
	}
	return nil
}

// answer sends the browser back to the client. Only a post from one of our pages
// leads here, so the endpoint redirects nobody unasked.
func (s *server) answer(v *visit, r *authorizeRequest, params url.Values) error {
	params.Set("iss", s.Config.PublicURL)
	if r.state != "" {
		params.Set("state", r.state)
	}
	v.w.Header().Set("Location", r.Redirect.With(params))
	v.w.WriteHeader(http.StatusSeeOther)
	return nil
}

func (s *server) answerError(v *visit, r *authorizeRequest, e *oauthError) error {
	// OAuth allows no double quote in a description.
	return s.answer(v, r, url.Values{"error": {e.code}, "error_description": {strings.ReplaceAll(e.description, `"`, "'")}})
}
