package caddymodule

import (
	"errors"
	"net/http"
	"slices"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// dispatch serves a tool's call from the top of the server's routes. It comes
// from where its caller did, so that matchers and the upstream see that client.
func dispatch(w http.ResponseWriter, call, from *http.Request) {
	server := from.Context().Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	call.Host, call.RemoteAddr, call.TLS = from.Host, from.RemoteAddr, from.TLS
	if trusted, _ := caddyhttp.GetVar(from.Context(), caddyhttp.TrustedProxyVarKey).(bool); trusted {
		for _, name := range slices.Concat(server.ClientIPHeaders, []string{"X-Forwarded-For", "X-Forwarded-Proto", "X-Forwarded-Host"}) {
			if values := from.Header.Values(name); values != nil {
				call.Header[http.CanonicalHeaderKey(name)] = slices.Clone(values)
			}
		}
	}
	if !isProxiedFirst(server, call) {
		server.ServeHTTP(w, call)
	}
}

// isProxiedFirst reports whether a proxy would get call before agent_auth does.
// It could send nothing, but FastCGI would count that against its upstream's health.
func isProxiedFirst(server *caddyhttp.Server, call *http.Request) bool {
	trial := call.Clone(call.Context())
	trial.Body, trial.ContentLength = http.NoBody, 0
	trial = caddyhttp.PrepareRequest(trial, caddy.NewReplacer(), unanswered{http.Header{}}, server)
	_, err := (&walk{server: server, request: trial, groups: map[string]bool{}}).routes(server.Routes)
	return errors.Is(err, answeredError{"reverse_proxy"})
}

// checkCoversSite refuses mcp in a directive that only some of its site's
// requests reach: tools could call nothing else.
func (h *Handler) checkCoversSite(ctx caddy.Context) error {
	if h.MCP == nil || isBehindHostsOnly(ctx, h) {
		return nil
	}
	return &config.Error{Option: "mcp", Err: errors.New(
		"it needs an agent_auth that covers its whole site, since the tools' calls must all reach it; " +
			"give the directive no matcher, move it out of any named route and any block that has a matcher, and open paths with public")}
}

// isBehindHostsOnly looks at the routes that enclose h, while it is being loaded.
func isBehindHostsOnly(ctx caddy.Context, h *Handler) bool {
	server, ok := ctx.Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	if !ok || !loadingMatchesHostsOnly(server.Routes) {
		return false
	}
	for _, module := range ctx.Modules() {
		switch module := module.(type) {
		case *caddyhttp.Subroute:
			if !loadingMatchesHostsOnly(module.Routes) {
				return false
			}
		case caddyhttp.MiddlewareHandler:
			if module != h {
				return false
			}
		}
	}
	return true
}

// loadingMatchesHostsOnly finds the route being loaded by its raw handlers,
// which Caddy clears once they are.
func loadingMatchesHostsOnly(routes caddyhttp.RouteList) bool {
	i := slices.IndexFunc(routes, func(route caddyhttp.Route) bool { return len(route.HandlersRaw) > 0 })
	if i < 0 {
		return false
	}
	for _, set := range routes[i].MatcherSets {
		for _, matcher := range set {
			if _, isHost := matcher.(*caddyhttp.MatchHost); !isHost {
				return false
			}
		}
	}
	return true
}
