package caddymodule

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyevents"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"go.uber.org/zap"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth"
)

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

func (*host) Expose(r *http.Request, placeholders func(name string) (any, bool)) {
	replacerOf(r).Map(placeholders)
}

// Identified tells the access log. Its user_id is a placeholder, and the
// gateway's own endpoints expose none.
func (*host) Identified(r *http.Request, identity *agentauth.Identity) {
	ctx := r.Context()
	if server, ok := ctx.Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server); !ok || server.Logs == nil {
		return
	}
	replacerOf(r).Set("http.auth.user.id", identity.Fact("id"))
	if fields, ok := ctx.Value(caddyhttp.ExtraLogFieldsCtxKey).(*caddyhttp.ExtraLogFields); ok {
		fields.Set(zap.String("registration_id", identity.Fact("registration")))
		if email := identity.Fact("email"); email != "" {
			fields.Set(zap.String("user_email", email))
		}
	}
}

// ofReadings begins the placeholders in which the readings of a request differ.
var ofReadings = []string{"http.request.method", "http.request.uri", "http.request.header.", "http.request.cookie."}

var bareServer = new(caddyhttp.Server)

func (*host) Reread(r *http.Request) *http.Request {
	// Only PrepareRequest makes a replacer for a request. The rest of what it
	// makes is dropped, and so are its placeholders about anything else.
	var ofCopy *caddy.Replacer
	mixed := caddy.NewEmptyReplacer()
	mixed.Map(func(key string) (any, bool) {
		if !slices.ContainsFunc(ofReadings, func(prefix string) bool { return strings.HasPrefix(key, prefix) }) {
			return replacerOf(r).Get(key)
		}
		if ofCopy == nil {
			ofCopy = caddy.NewEmptyReplacer()
			caddyhttp.PrepareRequest(r, ofCopy, nil, bareServer)
		}
		return ofCopy.Get(key)
	})
	return r.WithContext(context.WithValue(r.Context(), caddy.ReplacerCtxKey, mixed))
}

func (*host) StatusOf(err error) int {
	handlerErr, _ := errors.AsType[caddyhttp.HandlerError](err)
	return handlerErr.StatusCode
}
