package caddymodule

import (
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth"
)

// rehearsalClient is reserved for documentation, so no remote_ip matcher trusts it.
const rehearsalClient = "192.0.2.1:1"

var (
	// rewriters change a request or its placeholders, and do nothing else.
	rewriters = []string{"rewrite", "vars", "map", "headers"}
	// responders end a request.
	responders = []string{"static_response", "error", "file_server", "reverse_proxy", "metrics", "acme_server"}
)

func (h *host) server() *caddyhttp.Server {
	if server, ok := h.ctx.Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server); ok {
		return server
	}
	return bareServer
}

// Rehearse keeps the client's address if ctx is that of a request to the site.
func (h *host) Rehearse(ctx context.Context, method string, u *url.URL) (*http.Request, error) {
	r, err := http.NewRequestWithContext(ctx, method, u.String(), nil)
	if err != nil {
		return nil, err
	}
	r.URL = &url.URL{Path: u.Path, RawPath: u.RawPath, RawQuery: u.RawQuery}
	r.RequestURI, r.RemoteAddr = r.URL.RequestURI(), rehearsalClient
	original, ofClient := ctx.Value(caddyhttp.OriginalRequestCtxKey).(http.Request)
	if ofClient {
		r.RemoteAddr = original.RemoteAddr
	}
	if len(h.server().TLSConnPolicies) > 0 {
		r.TLS = &tls.ConnectionState{HandshakeComplete: true, ServerName: u.Hostname()}
	}
	r = caddyhttp.PrepareRequest(r, caddy.NewReplacer(), unanswered{http.Header{}}, h.server())
	if ofClient {
		caddyhttp.SetVar(r.Context(), caddyhttp.ClientIPVarKey, caddyhttp.GetVar(ctx, caddyhttp.ClientIPVarKey))
	}
	return r, nil
}

// Route takes r through the server's routes as far as agent_auth. It runs only
// the handlers that rewrite: the server itself would send a request that missed
// the directive on to the upstream.
func (h *host) Route(r *http.Request) (*agentauth.Gateway, error) {
	server := h.server()
	if name := r.Header.Get("Host"); name != "" {
		r.Host = name
	} else {
		r.Host = h.hostFor(r)
	}
	delete(r.Header, "Host")
	if len(server.ExpectedUnderscoreHeaders)+len(server.ExpectedDotHeaders) == 0 {
		maps.DeleteFunc(r.Header, func(name string, _ []string) bool { return strings.ContainsAny(name, "_.") })
	}
	w := walk{server: server, request: r, groups: map[string]bool{}}
	reached, err := w.routes(server.Routes)
	switch {
	case err != nil:
		return nil, err
	case reached == nil:
		return nil, errNotReached
	}
	return reached.gateway, nil
}

var errNotReached = errors.New("no route takes it to agent_auth, so no rule applies to it")

// answeredError says that a request ends before it reaches agent_auth.
type answeredError struct{ handler string }

func (e answeredError) Error() string {
	return "the handler " + e.handler + " answers it before agent_auth, so no rule applies to it"
}

// hostFor returns r's host, unless the site block is for another, as it may be
// behind a load balancer.
func (h *host) hostFor(r *http.Request) string {
	other := r.Host
	for _, route := range h.server().Routes {
		if !h.isIn(route) {
			continue
		}
		for _, matcher := range slices.Concat(route.MatcherSets...) {
			if hosts, ok := matcher.(*caddyhttp.MatchHost); ok && len(*hosts) > 0 {
				if hosts.Match(r) {
					return r.Host
				}
				other = (*hosts)[0]
			}
		}
	}
	return other
}

// isIn reports whether a route holds a directive of h's site.
func (h *host) isIn(route caddyhttp.Route) bool {
	return slices.ContainsFunc(route.Handlers, func(handler caddyhttp.MiddlewareHandler) bool {
		switch handler := handler.(type) {
		case *Handler:
			return handler.PublicURL == h.site
		case *caddyhttp.Subroute:
			return slices.ContainsFunc(handler.Routes, h.isIn)
		}
		return false
	})
}

// walk is one request's way through the routes. Its methods return nil and no
// error if the request goes on to the next route.
type walk struct {
	server  *caddyhttp.Server
	request *http.Request
	groups  map[string]bool // of routes, of which only the first match runs
}

func (w *walk) routes(routes caddyhttp.RouteList) (*Handler, error) {
	for _, route := range routes {
		if w.groups[route.Group] {
			continue
		}
		matched, err := route.MatcherSets.AnyMatchWithError(w.request)
		if err != nil {
			return nil, err
		}
		if !matched {
			continue
		}
		w.groups[route.Group] = route.Group != ""
		for _, handler := range route.Handlers {
			if reached, err := w.handler(handler); reached != nil || err != nil {
				return reached, err
			}
		}
		if route.Terminal {
			return nil, errNotReached
		}
	}
	return nil, nil
}

func (w *walk) handler(handler caddyhttp.MiddlewareHandler) (*Handler, error) {
	switch handler := handler.(type) {
	case *Handler:
		return handler, nil
	case *caddyhttp.Subroute:
		return w.routes(handler.Routes)
	case *caddyhttp.Invoke:
		if route := w.server.NamedRoutes[handler.Name]; route != nil {
			return w.routes(caddyhttp.RouteList{*route})
		}
	case *reverseproxy.Handler:
		if handler.Rewrite != nil && handler.HandleResponse != nil {
			return nil, nil // forward_auth
		}
	}
	switch name := caddy.GetModuleName(handler); {
	case slices.Contains(responders, name):
		return nil, answeredError{name}
	case slices.Contains(rewriters, name):
		done := caddyhttp.HandlerFunc(func(http.ResponseWriter, *http.Request) error { return nil })
		return nil, handler.ServeHTTP(unanswered{http.Header{}}, w.request, done)
	}
	return nil, nil
}

// unanswered is the writer of a request that is only tried.
type unanswered struct{ header http.Header }

func (u unanswered) Header() http.Header       { return u.header }
func (unanswered) Write(p []byte) (int, error) { return len(p), nil }
func (unanswered) WriteHeader(int)             {}
