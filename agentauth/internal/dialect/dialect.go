// Package dialect translates each form of the protocol to core calls, and their
// outcomes to JSON. It decides nothing itself.
//
// A dialect is a file with a function in [Routes]' list, which adds its
// endpoints and its grant types to the server.
package dialect

import (
	"context"
	"errors"
	"net/http"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/clients"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/limiter"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

type server struct {
	*front.Desk
	verifier *tokens.Verifier
	clients  *clients.Registry
	polls    *limiter.Limiter

	routes map[string]http.Handler
	grants map[string][]grant // by grant_type
}

// endpoint answers POSTs to one path.
type endpoint struct {
	path    string
	dialect config.Dialect
	serve   func(*call) error
	// errors replaces some of [commonErrors].
	errors errorTable
	// revokes marks an endpoint whose work must not end with its caller's patience.
	revokes bool
	// writeError replaces the common error body.
	writeError func(http.ResponseWriter, *failure)
}

// call is one request to an endpoint.
type call struct {
	w      http.ResponseWriter
	r      *http.Request
	ctx    context.Context
	caller core.Caller
}

// Routes returns the handlers of the dialects that are on, by path.
func Routes(desk *front.Desk, verifier *tokens.Verifier, registry *clients.Registry, polls *limiter.Limiter) map[string]http.Handler {
	s := &server{Desk: desk, verifier: verifier, clients: registry, polls: polls, routes: map[string]http.Handler{}, grants: map[string][]grant{}}
	for _, add := range []func(){s.v01, s.idJAG, s.identity, s.v06, s.authKit, s.codeFlow, s.oauth, s.events} {
		add()
	}
	return s.routes
}

func (s *server) handle(endpoints ...endpoint) {
	for _, e := range endpoints {
		s.routes[e.path] = protocol.Endpoint(func(w http.ResponseWriter, r *http.Request) { s.serve(e, w, r) }, http.MethodPost)
	}
}

func (s *server) serve(e endpoint, w http.ResponseWriter, r *http.Request) {
	c := &call{w: w, r: r, ctx: r.Context(), caller: s.Caller(r, e.dialect)}
	if e.revokes {
		c.ctx = context.WithoutCancel(c.ctx)
	}
	err := e.serve(c)
	if err == nil {
		return
	}
	f := s.translate(err, e.errors)
	if instead := s.Throttle(c.caller, err, f.counts()); !errors.Is(instead, err) {
		f = s.translate(instead, nil)
	}
	protocol.SetRetryAfter(w, f.retryAfter)
	if e.writeError != nil {
		e.writeError(w, f)
	} else {
		f.write(w)
	}
}

// startWithIDJAG is the one way from an ID-JAG to the core.
func (s *server) startWithIDJAG(c *call, assertion, client string, start core.IdentityStart) (out core.Outcome, err error) {
	if start.Identity, err = s.verifier.IDJAG(c.ctx, assertion, client); err != nil {
		return out, providerError(err)
	}
	return s.Core.StartWithIdentity(c.ctx, c.caller, start)
}

// resourceOf returns the URL that a credential is confined to, or "".
func (s *server) resourceOf(credential *core.Credential) string {
	if credential == nil || credential.Resource == "" {
		return ""
	}
	return s.Config.PublicURL + credential.Resource
}

func ok[T any](c *call, body T) error {
	protocol.WriteJSON(c.w, http.StatusOK, body)
	return nil
}
