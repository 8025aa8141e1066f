package caddymodule

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

func init() { caddy.RegisterModule(new(MatchCall)) }

// MatchCall matches the call that the rules of agent_auth are judging, in a
// request that its rpc option names. Case counts, and * stands for any text. It
// matches nothing outside those rules.
type MatchCall []string

// CaddyModule implements [caddy.Module].
func (*MatchCall) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.matchers.agent_call", New: func() caddy.Module { return new(MatchCall) }}
}

// UnmarshalCaddyfile implements [caddyfile.Unmarshaler].
func (m *MatchCall) UnmarshalCaddyfile(d *caddyfile.Dispenser) error {
	for d.Next() {
		patterns := MatchCall(d.RemainingArgs())
		if err := patterns.Validate(); err != nil {
			return d.WrapErr(err)
		}
		if d.NextBlock(0) {
			return d.Err("agent_call takes no block; write: agent_call <pattern...>")
		}
		*m = append(*m, patterns...)
	}
	return nil
}

// Validate implements [caddy.Validator].
func (m *MatchCall) Validate() error {
	if len(*m) == 0 || slices.Contains(*m, "") {
		return errors.New("a pattern is missing or empty; write: agent_call <pattern...>")
	}
	return nil
}

// MatchWithError implements [caddyhttp.RequestMatcherWithError].
func (m *MatchCall) MatchWithError(r *http.Request) (bool, error) {
	call, judging := replacerOf(r).GetString(config.CallPlaceholder)
	return judging && slices.ContainsFunc(*m, func(pattern string) bool { return fits(call, pattern) }), nil
}

// fits differs from [path.Match] in that * is the only special character, and spans slashes.
func fits(text, pattern string) bool {
	literal, pattern, wild := strings.Cut(pattern, "*")
	text, ok := strings.CutPrefix(text, literal)
	if !wild {
		return ok && text == ""
	}
	for ok {
		if literal, pattern, wild = strings.Cut(pattern, "*"); !wild {
			return strings.HasSuffix(text, literal)
		}
		_, text, ok = strings.Cut(text, literal)
	}
	return false
}

var (
	_ caddyhttp.RequestMatcherWithError = (*MatchCall)(nil)
	_ caddyfile.Unmarshaler             = (*MatchCall)(nil)
	_ caddy.Validator                   = (*MatchCall)(nil)
)
