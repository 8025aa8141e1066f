package caddymodule

import (
	"fmt"
	"slices"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

func (p *parser) ruleGrammar() []subdirective {
	rule := func(action config.Action, parameters string) subdirective {
		return subdirective{usage: string(action) + " " + parameters, repeats: freely, apply: func(args []string) error {
			return p.addRule(config.Rule{Action: action, Scopes: args[1:]}, args[0])
		}}
	}
	return []subdirective{
		rule(config.Public, "<matcher>"),
		rule(config.Deny, "<matcher>"),
		rule(config.Require, "<matcher> <scope...>"),
		{usage: "rpc <jsonrpc|xmlrpc|graphql> <matcher>", repeats: freely, apply: p.addRPC},
	}
}

func (p *parser) addRPC(args []string) error {
	sets, err := p.resolveMatcher(args[1])
	p.settings.RPC = append(p.settings.RPC, RPC{Kind: config.RPCKind(args[0]), MatcherSetsRaw: sets})
	return err
}

func (p *parser) addRule(rule config.Rule, matcher string) error {
	sets, err := p.resolveMatcher(matcher)
	if err != nil {
		return err
	}
	place := p.places[string(rule.Action)]
	// Caddy sorts its own directives by path, so people expect the same here.
	if slices.ContainsFunc(p.settings.Rules, func(earlier Rule) bool { return len(earlier.MatcherSetsRaw) == 0 }) {
		caddy.Log().Named("agent_auth").Sugar().Warnf(
			"%s: this %s never applies, since an earlier rule matches * and the first match wins; move it up",
			position(place), rule.Action)
	}
	p.places[config.RuleOption(len(p.settings.Rules))] = place
	p.settings.Rules = append(p.settings.Rules, Rule{Rule: rule, MatcherSetsRaw: sets})
	return nil
}

// resolveMatcher returns no sets, which match every request, for * alone.
func (p *parser) resolveMatcher(text string) (caddyhttp.RawMatcherSets, error) {
	if text == "*" {
		return nil, nil
	}
	set, isMatcher, err := p.helper.WithDispenser(caddyfile.NewDispenser([]caddyfile.Token{{Text: text}})).MatcherToken()
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w; define it in the site block, outside agent_auth", err)
	case !isMatcher:
		return nil, fmt.Errorf("%q is not a matcher; write *, a path like /docs/*, or the @name of a matcher", text)
	case len(set) == 0:
		return nil, fmt.Errorf("the matcher %q is empty and would match everything; fill it in, or write *", text)
	}
	return caddyhttp.RawMatcherSets{set}, nil
}
