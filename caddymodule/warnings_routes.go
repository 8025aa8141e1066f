package caddymodule

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/headers"
)

// routeCheck warns of what the handlers around the directive do to it. They are
// all loaded only when Caddy has started.
type routeCheck struct {
	handler      *Handler
	ctx          caddy.Context
	inHandlePath bool // which has a warning of its own
}

// Handle implements caddyevents.Handler.
func (c routeCheck) Handle(_ context.Context, event caddy.Event) error {
	if event.Origin() != nil { // some module's, not Caddy's own
		return nil
	}
	h := c.handler
	if _, overridden := h.cachingOverridden(h.host.server().Routes); overridden {
		h.warn(c.ctx, "agent_auth", "a header directive that changes Cache-Control is deferred, as any -Field in its block makes it, "+
			"so it could let a cache serve one agent's answer to another user; give that header a line of its own, without > or defer")
	}
	u, err := url.Parse(h.PublicURL + "/.well-known/oauth-protected-resource")
	if err != nil {
		return err
	}
	r, err := h.host.Rehearse(c.ctx, http.MethodGet, u)
	if err != nil {
		return err
	}
	if _, err := h.host.Route(r); err != nil && !c.inHandlePath {
		h.warn(c.ctx, "agent_auth", "agents cannot find how to register, since a request for %s does not get here: %v; "+
			"put agent_auth in the site block, with no matcher", u.Path, err)
	}
	return nil
}

// cachingOverridden looks at the handlers that stand before h in routes.
func (h *Handler) cachingOverridden(routes caddyhttp.RouteList) (reached, overridden bool) {
	for _, route := range routes {
		for _, handler := range route.Handlers {
			switch handler := handler.(type) {
			case *Handler:
				if handler == h {
					return true, overridden
				}
			case *headers.Handler:
				overridden = overridden || overridesCaching(handler.Response)
			case *caddyhttp.Subroute:
				if reached, within := h.cachingOverridden(handler.Routes); reached {
					return true, overridden || within
				}
			}
		}
	}
	return false, false
}

func overridesCaching(ops *headers.RespHeaderOps) bool {
	if ops == nil || ops.HeaderOps == nil || !ops.Deferred && ops.Require == nil {
		return false
	}
	if ops.Require != nil {
		if values, asked := ops.Require.Headers["Cache-Control"]; asked && values == nil {
			return false // a default, and an agent's answer always has its own
		}
	}
	isCaching := func(name string) bool {
		name = strings.ToLower(name)
		return strings.HasSuffix(name, "cache-control") || name == "surrogate-control" || name == "edge-control" || name == "x-accel-expires"
	}
	for _, header := range []http.Header{ops.Set, ops.Add} {
		for name, values := range header {
			if value := strings.Join(values, ","); isCaching(name) && !strings.Contains(value, "private") && !strings.Contains(value, "no-store") {
				return true
			}
		}
	}
	return slices.ContainsFunc(slices.AppendSeq(slices.Clone(ops.Delete), maps.Keys(ops.Replace)), isCaching)
}
