package edge

import (
	"net/http"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// Policy is a configuration, compiled for the edge.
type Policy struct {
	cfg   *config.Config
	rules []Rule
	// byMethod means that there is no require rule, so the defaults apply.
	byMethod bool
	// anyPublic means that a request may pass without a token.
	anyPublic bool
	rpc       []RPC
	// deniedParams lack the brackets that end a name, as [spells] wants.
	deniedParams []string

	factHeaders []factHeader
	injections  []injection
	identities  headerNames // that no client may send
	credentials headerNames // that no agent may send
	secretNames headerNames // that no agent is sent
	// tokenHeaders are those of token_from.
	tokenHeaders []string
	// basicChallenge is empty without token_from basic.
	basicChallenge string
	// grantParameter ends a 401's challenge where there may be MCP clients. They
	// ask for the scopes named there, and seldom ask again.
	grantParameter string

	grants []*scopeSet // that most credentials have, to be shared

	resources         []resource // longest first; the root is last
	allowEncodedSlash bool
	allowSemicolon    bool
}

type resource struct {
	path      string
	challenge string
}

// Compile prepares cfg, with secret resolving its {env.*} and {file.*}.
func Compile(cfg *config.Config, rules []Rule, calls []RPC, secret func(placeholder string) (string, error)) (*Policy, error) {
	injections, err := compileInjections(cfg, secret)
	if err != nil {
		return nil, err
	}
	p := &Policy{
		cfg: cfg, rules: rules, rpc: calls, injections: injections,
		byMethod:          !slices.ContainsFunc(rules, func(r Rule) bool { return r.Action == config.Require }),
		anyPublic:         slices.ContainsFunc(rules, func(r Rule) bool { return r.Action == config.Public }),
		credentials:       headerNames{"Authorization"},
		allowEncodedSlash: slices.Contains(cfg.AllowInPath, config.EncodedSlash),
		allowSemicolon:    slices.Contains(cfg.AllowInPath, config.Semicolon),
	}
	p.compileHeaders()
	if cfg.AuthorizationCode != nil {
		p.grantParameter = scopeParameter(cfg.Grant)
	}
	for _, name := range cfg.DenyParams {
		p.deniedParams = append(p.deniedParams, strings.Trim(name, "[]"))
	}
	p.grants = append(p.grants, p.scopeSet(cfg.Grant))
	if cfg.Anonymous != nil {
		p.grants = append(p.grants, p.scopeSet(cfg.Anonymous.Scopes))
	}
	for _, provider := range cfg.Providers {
		p.grants = append(p.grants, p.scopeSet(provider.Grant))
	}
	for _, path := range append([]string{""}, cfg.Resources...) {
		p.resources = append(p.resources, resource{path, `Bearer resource_metadata="` + cfg.PublicURL + protocol.ProtectedResource + path + `"`})
	}
	slices.SortFunc(p.resources, func(a, b resource) int { return len(b.path) - len(a.path) })
	return p, nil
}

func (p *Policy) compileHeaders() {
	for _, h := range factHeaders {
		if len(p.cfg.AgentHeaders) == 0 || slices.Contains(p.cfg.AgentHeaders, h.fact) {
			p.factHeaders = append(p.factHeaders, h)
		}
	}
	p.secretNames = headerNames{"Authorization", signedHeader}
	for _, in := range p.injections {
		if in.credential {
			p.credentials = append(p.credentials, in.name)
		} else {
			p.identities = append(p.identities, in.name)
		}
		if in.secret {
			p.secretNames = append(p.secretNames, in.name)
		}
	}
	for _, name := range p.cfg.TokenFrom.Headers {
		p.tokenHeaders = append(p.tokenHeaders, http.CanonicalHeaderKey(name))
	}
	// Clients put the application's own keys in the same headers.
	p.credentials = append(p.credentials, p.tokenHeaders...)
	if p.cfg.TokenFrom.Basic {
		p.basicChallenge = `Basic realm="` + p.cfg.PublicURL + `"`
	}
}

type scopeSet struct {
	list   []string
	joined string
}

func (p *Policy) scopeSet(scopes []string) *scopeSet {
	for _, grant := range p.grants {
		if slices.Equal(grant.list, scopes) {
			return grant
		}
	}
	return &scopeSet{scopes, strings.Join(scopes, " ")}
}

// challengeFor returns the WWW-Authenticate value of the longest resource that
// holds path.
func (p *Policy) challengeFor(path string) string {
	i := slices.IndexFunc(p.resources, func(r resource) bool { return protocol.IsUnder(path, r.path) })
	return p.resources[i].challenge
}
