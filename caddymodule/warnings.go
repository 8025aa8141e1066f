package caddymodule

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/rewrite"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// warn reports a configuration that loads, and may well not do what was meant.
func (h *Handler) warn(ctx caddy.Context, option, format string, args ...any) {
	text := h.locate(&config.Error{Option: option, Err: fmt.Errorf(format, args...)}).Error()
	ctx.Logger().Warn(text, zap.String("site", h.PublicURL))
}

func (h *Handler) warnOfSetUp(ctx caddy.Context) error {
	prefix := strippedPrefix(ctx)
	if prefix != "" {
		h.warn(ctx, "agent_auth", "inside handle_path it gets only requests below %s, so agents cannot reach /auth.md, /.well-known or /agent; "+
			"move agent_auth out of handle_path, to the site block, and write its rules with the prefix", prefix)
	}
	for _, option := range h.sharedWithAnonymous() {
		h.warn(ctx, option, "anonymous agents get this shared credential too, so anyone can act as its account; add a block with if_user to keep it from them")
	}
	if option := h.sharedWithStrangers(); option != "" {
		h.warn(ctx, option, "a person with no account has no attributes, so their agent is sent this shared credential without the one that names a user; "+
			"write unknown_users reject, or deny the requests in which that attribute is empty")
	}
	var named []string
	for _, credential := range h.Credentials {
		if !slices.Contains(named, credential.Name) && proxyLogs(ctx, credential.Name) {
			named = append(named, credential.Name)
			h.warn(ctx, "credential "+credential.Name, "reverse_proxy writes this header to Caddy's log when an agent hangs up mid-answer; "+
				"add the filter `request>headers delete` to the global log option, as docs/upstreams.md shows")
		}
	}
	return h.host.events.On("started", routeCheck{h, ctx, prefix != ""})
}

// strippedPrefix returns the prefix of the handle_path that is being loaded, if any.
func strippedPrefix(ctx caddy.Context) string {
	for _, module := range ctx.Modules() {
		block, ok := module.(*caddyhttp.Subroute)
		if !ok || len(block.Routes) == 0 || len(block.Routes[0].MatcherSets) > 0 || len(block.Routes[0].Handlers) == 0 {
			continue
		}
		if first, ok := block.Routes[0].Handlers[0].(*rewrite.Rewrite); ok && first.StripPathPrefix != "" {
			return first.StripPathPrefix
		}
	}
	return ""
}

// sharedWithAnonymous returns the credentials that an anonymous agent would be sent.
// One that follows another of its name is left out: that is an account chosen for them.
func (h *Handler) sharedWithAnonymous() (options []string) {
	if h.Anonymous == nil {
		return nil
	}
	isShared := func(conditions *config.Conditions, value string) bool {
		return conditions.Hold(false, h.Anonymous.Scopes) && !needsUser(value)
	}
	for i, credential := range h.Credentials {
		follows := slices.ContainsFunc(h.Credentials[:i], func(other config.Header) bool { return other.Name == credential.Name })
		if !follows && isShared(credential.Conditions, credential.Value) {
			options = append(options, "credential "+credential.Name)
		}
	}
	if basic := h.BasicAuth; basic != nil && isShared(basic.Conditions, basic.User) && isShared(nil, basic.Password) {
		options = append(options, "basic_auth")
	}
	return options
}

// sharedWithStrangers returns a shared credential that another one narrows to a
// user, if there can be people for whom that other is left out.
func (h *Handler) sharedWithStrangers() string {
	byAttribute := func(credential config.Header) bool {
		return strings.Contains(credential.Value, "{http.auth.user.attr.")
	}
	narrowing := slices.IndexFunc(h.Credentials, byAttribute)
	if narrowing < 0 || h.UnknownUsers != config.CreateUnknownUsers {
		return ""
	}
	for _, credential := range h.Credentials {
		if !needsUser(credential.Value) && credential.Name != h.Credentials[narrowing].Name {
			return "credential " + credential.Name
		}
	}
	return ""
}

// needsUser reports whether a value is left out for an anonymous agent.
func needsUser(value string) bool {
	template, _ := config.ParseTemplate(value) // validated
	return slices.ContainsFunc(template, func(part config.Part) bool {
		return part.Kind == config.UserPlaceholder && !slices.Contains([]string{"registration", "scopes", "status"}, part.Text)
	})
}

// proxyLogs reports whether reverse_proxy's log would show a request's header.
// Caddy shows modules no logging options, but a field that is added to a logger
// is encoded at once, through its filters, and is never written.
func proxyLogs(ctx caddy.Context, name string) (shown bool) {
	if strings.EqualFold(name, "Authorization") {
		return false // Caddy hides this one
	}
	values := zapcore.ArrayMarshalerFunc(func(zapcore.ArrayEncoder) error {
		shown = true
		return nil
	})
	ctx.Logger(new(reverseproxy.Handler)).With(zap.Dict("request", zap.Dict("headers", zap.Array(http.CanonicalHeaderKey(name), values))))
	return shown
}

// warnOfCalls checks how the rule at an index uses agent_call.
func (h *Handler) warnOfCalls(ctx caddy.Context, index int, sets caddyhttp.MatcherSets) {
	const unsafe = "is not safe: the call passes by another name, or on a path that rpc does not name; list the calls that are allowed, with require, instead"
	option, denies := config.RuleOption(index), h.Rules[index].Action == config.Deny
	switch plain, negated := usesCalls(sets); {
	case (plain || negated) && len(h.RPC) == 0:
		h.warn(ctx, option, "agent_call matches nothing without rpc; add: rpc <jsonrpc|xmlrpc|graphql> <matcher>")
	case denies && plain:
		h.warn(ctx, option, "a deny on agent_call "+unsafe)
	case !denies && negated:
		h.warn(ctx, option, "a negated agent_call "+unsafe)
	}
}

func usesCalls(sets []caddyhttp.MatcherSet) (plain, negated bool) {
	for _, matcher := range slices.Concat(sets...) {
		switch matcher := matcher.(type) {
		case *MatchCall:
			plain = plain || !slices.Contains(*matcher, "*") // which names no call, but asks whether there is one
		case *caddyhttp.MatchNot:
			inner, twice := usesCalls(matcher.MatcherSets)
			plain, negated = plain || twice, negated || inner
		}
	}
	return plain, negated
}
