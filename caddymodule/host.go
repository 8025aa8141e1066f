package caddymodule

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyevents"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"go.uber.org/zap"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth"
)

const userPlaceholders = "http.auth.user."

// host is Caddy, as the gateway sees it.
type host struct {
	ctx    caddy.Context
	site   string
	audit  *zap.Logger
	events *caddyevents.App
}

func newHost(ctx caddy.Context, site string) (*host, error) {
	events, err := eventsApp(ctx)
	return &host{ctx: ctx, site: site, audit: ctx.Logger(new(app)).Named("audit"), events: events}, err
}

func replacerOf(r *http.Request) *caddy.Replacer {
	return r.Context().Value(caddy.ReplacerCtxKey).(*caddy.Replacer)
}

func (*host) ClientIP(r *http.Request) string {
	ip, _ := caddyhttp.GetVar(r.Context(), caddyhttp.ClientIPVarKey).(string)
	return ip
}

func (*host) Secret(placeholder string) (string, error) { return lookupSecret(placeholder) }

func (*host) Placeholder(r *http.Request, name string) string {
	value, _ := replacerOf(r).GetString(name)
	return value
}

// Identified serves {http.auth.user.*}, from which access logs also take user_id.
func (*host) Identified(r *http.Request, identity *agentauth.Identity) {
	replacerOf(r).Map(func(key string) (any, bool) {
		if fact, ok := strings.CutPrefix(key, userPlaceholders); ok {
			return identity.Fact(fact), true
		}
		return nil, false
	})
	ctx := r.Context()
	if server, ok := ctx.Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server); !ok || server.Logs == nil {
		return
	}
	if fields, ok := ctx.Value(caddyhttp.ExtraLogFieldsCtxKey).(*caddyhttp.ExtraLogFields); ok {
		fields.Set(zap.String("registration_id", identity.Fact("registration")))
		if email := identity.Fact("email"); email != "" {
			fields.Set(zap.String("user_email", email))
		}
	}
}

func (*host) Reread(r *http.Request) *http.Request {
	// Only PrepareRequest makes a replacer for a request. The rest of what it
	// makes is dropped, and so are its placeholders about anything else.
	ofCopy, ofOriginal := caddy.NewEmptyReplacer(), replacerOf(r)
	caddyhttp.PrepareRequest(r, ofCopy, nil, new(caddyhttp.Server))
	mixed := caddy.NewEmptyReplacer()
	mixed.Map(func(key string) (any, bool) {
		if key == "http.request.method" || strings.HasPrefix(key, "http.request.uri") {
			return ofCopy.Get(key)
		}
		return ofOriginal.Get(key)
	})
	return r.WithContext(context.WithValue(r.Context(), caddy.ReplacerCtxKey, mixed))
}

func (*host) StatusOf(err error) int {
	handlerErr, _ := errors.AsType[caddyhttp.HandlerError](err)
	return handlerErr.StatusCode
}

func (*host) Rehearse(ctx context.Context, method string, u *url.URL) (*http.Request, error) {
	r, err := http.NewRequestWithContext(ctx, method, u.String(), nil)
	if err != nil {
		return nil, err
	}
	r.URL = &url.URL{Path: u.Path, RawPath: u.RawPath, RawQuery: u.RawQuery}
	r.RequestURI, r.RemoteAddr = r.URL.RequestURI(), rehearsalClient
	return caddyhttp.PrepareRequest(r, caddy.NewReplacer(), nil, new(caddyhttp.Server)), nil
}

// rehearsalClient is reserved for documentation, so no remote_ip matcher trusts it.
const rehearsalClient = "192.0.2.1:1"
