package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// Settings is the JSON form of the agent_auth directive.
type Settings struct {
	config.Config

	// What requests need; the first rule that matches decides. Without any
	// require rule, the other requests need api.read for GET, HEAD and OPTIONS
	// and api.write for all else. With one, they are refused.
	Rules []Rule `json:"rules,omitempty"`

	// The requests that hold calls. Each must pass the rules once for each of
	// its calls, which the agent_call matcher sees. The first that matches decides.
	RPC []RPC `json:"rpc,omitempty"`

	// Where registrations, users and keys are kept. Default: a bbolt file in
	// Caddy's data directory.
	Store Store `json:"store,omitzero"`

	// The "file:line" of each option that can still fail when the
	// configuration is loaded. The Caddyfile adapter writes it, and only error
	// messages read it.
	Lines map[string]string `json:"lines,omitempty"`
}

// Rule says what the requests that it matches need.
type Rule struct {
	config.Rule

	// The requests, as in a route: any one set must match. No sets match
	// every request.
	MatcherSetsRaw caddyhttp.RawMatcherSets `json:"match,omitempty" caddy:"namespace=http.matchers"`
}

// RPC names the requests that hold calls of one kind.
type RPC struct {
	// jsonrpc, xmlrpc or graphql.
	Kind config.RPCKind `json:"kind"`

	// The requests, as in a rule.
	MatcherSetsRaw caddyhttp.RawMatcherSets `json:"match,omitempty" caddy:"namespace=http.matchers"`
}

// prepare makes the settings ready for use on this machine. It must run only
// once, since secrets replace their placeholders. Errors are for [Settings.locate].
func (s *Settings) prepare() error {
	if err := s.check(); err != nil {
		return err
	}
	if err := s.Expand(lookupSecret); err != nil {
		return err
	}
	if err := s.Store.resolve(); err != nil {
		return &config.Error{Option: "store", Err: err}
	}
	return nil
}

// check sets the defaults and finds the mistakes that are the same on every machine.
func (s *Settings) check() error {
	s.SetDefaults()
	rules := make([]config.Rule, len(s.Rules))
	for i, rule := range s.Rules {
		rules[i] = rule.Rule
	}
	for _, route := range s.RPC {
		if err := route.Kind.Validate(); err != nil {
			return &config.Error{Option: "rpc " + string(route.Kind), Err: err}
		}
	}
	return cmp.Or(s.Validate(rules), s.Store.check())
}

// locate prefixes an error about an option with the option's place in the
// Caddyfile, where that is known.
func (s *Settings) locate(err error) error {
	if line, found := placeOf(err, s.Lines); found {
		return fmt.Errorf("%s: %w", line, err)
	}
	return err
}

// placeOf finds the place of the option that err is about, or else of the
// nearest option that encloses it.
func placeOf[Place any](err error, places map[string]Place) (place Place, found bool) {
	mistake, ok := errors.AsType[*config.Error](err)
	if !ok {
		return place, false
	}
	for end := len(mistake.Option); end > 0 && !found; end = strings.LastIndexByte(mistake.Option[:end], ' ') {
		place, found = places[mistake.Option[:end]]
	}
	return place, found
}
