// Package caddymodule joins the gateway to Caddy: the agent_auth directive and
// its lifecycle, the admin API and the agent-auth command. No other package
// imports Caddy.
package caddymodule

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage/postgres"
)

func init() { caddy.RegisterModule(new(Handler)) }

// Handler lets AI agents register by the auth.md protocol, guards the handlers
// after it, and tells them who each agent acts for.
type Handler struct {
	Settings

	host    *host
	gateway *agentauth.Gateway
}

// CaddyModule implements [caddy.Module].
func (*Handler) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.agent_auth", New: func() caddy.Module { return new(Handler) }}
}

// Provision implements [caddy.Provisioner]. It leaves the store to the app.
func (h *Handler) Provision(ctx caddy.Context) error { return h.locate(h.provision(ctx)) }

func (h *Handler) provision(ctx caddy.Context) error {
	if err := h.prepare(); err != nil {
		return err
	}
	if err := h.checkCoversSite(ctx); err != nil {
		return err
	}
	if h.Store.Postgres != "" {
		if err := postgres.CheckDSN(h.Store.Postgres); err != nil {
			return &config.Error{Option: "store", Err: err}
		}
	}
	rules, err := h.loadRules(ctx)
	if err != nil {
		return err
	}
	calls, err := h.loadRPC(ctx)
	if err != nil {
		return err
	}
	if h.host, err = newHost(ctx, h.PublicURL); err != nil {
		return err
	}
	h.gateway, err = agentauth.New(agentauth.Options{
		Config: &h.Config, Rules: rules, RPC: calls, Host: h.host, Dispatch: dispatch,
		Metrics: ctx.GetMetricsRegistry(), Log: ctx.Slogger().With("site", h.PublicURL), Now: time.Now,
	})
	if err != nil {
		return err
	}
	if err := h.warnOfSetUp(ctx); err != nil {
		return err
	}
	owner, err := ctx.App(appName)
	if err != nil {
		return err
	}
	return owner.(*app).add(h)
}

func (h *Handler) loadRules(ctx caddy.Context) ([]agentauth.Rule, error) {
	rules := make([]agentauth.Rule, len(h.Rules))
	for i := range h.Rules {
		rule := &h.Rules[i]
		matchers, err := loadMatchers(ctx, rule, config.RuleOption(i))
		if err != nil {
			return nil, err
		}
		h.warnOfCalls(ctx, i, matchers)
		rules[i] = agentauth.Rule{Rule: rule.Rule, Match: matchers.AnyMatchWithError}
	}
	return rules, nil
}

func (h *Handler) loadRPC(ctx caddy.Context) ([]agentauth.RPC, error) {
	routes := make([]agentauth.RPC, len(h.RPC))
	for i := range h.RPC {
		matchers, err := loadMatchers(ctx, &h.RPC[i], "rpc")
		if err != nil {
			return nil, err
		}
		if plain, negated := usesCalls(matchers); plain || negated {
			return nil, &config.Error{Option: "rpc", Err: errors.New("its matcher cannot use agent_call, since no call is known until it has matched; match the path")}
		}
		routes[i] = agentauth.RPC{Kind: h.RPC[i].Kind, Match: matchers.AnyMatchWithError}
	}
	return routes, nil
}

// loadMatchers returns no sets, which match everything, if owner has none.
func loadMatchers[T Rule | RPC](ctx caddy.Context, owner *T, option string) (matchers caddyhttp.MatcherSets, err error) {
	loaded, err := ctx.LoadModule(owner, "MatcherSetsRaw")
	if err == nil {
		err = matchers.FromInterface(loaded)
	}
	if err != nil {
		return nil, &config.Error{Option: option, Err: fmt.Errorf("loading its matcher: %w", err)}
	}
	return matchers, nil
}

// ServeHTTP implements [caddyhttp.MiddlewareHandler].
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	original := r.URL
	if before, ok := r.Context().Value(caddyhttp.OriginalRequestCtxKey).(http.Request); ok {
		original = before.URL
	}
	return h.gateway.Serve(w, r, original, next)
}

var (
	_ caddy.Provisioner           = (*Handler)(nil)
	_ caddyhttp.MiddlewareHandler = (*Handler)(nil)
)
