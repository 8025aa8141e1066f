package edge

import (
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

	injections  []injection
	identities  headerNames // that no client may send
	credentials headerNames // that no agent may send
	// oursToSet matches both. It is made once, since making it allocates.
	oursToSet func(name string) bool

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
func Compile(cfg *config.Config, rules []Rule, secret func(placeholder string) (string, error)) (*Policy, error) {
	injections, err := compileInjections(cfg, secret)
	if err != nil {
		return nil, err
	}
	p := &Policy{
		cfg: cfg, rules: rules, injections: injections,
		byMethod:          !slices.ContainsFunc(rules, func(r Rule) bool { return r.Action == config.Require }),
		credentials:       headerNames{"Authorization"},
		allowEncodedSlash: slices.Contains(cfg.AllowInPath, config.EncodedSlash),
		allowSemicolon:    slices.Contains(cfg.AllowInPath, config.Semicolon),
	}
	p.oursToSet = func(name string) bool { return p.isIdentity(name) || p.isCredential(name) }
	for _, header := range cfg.Headers {
		p.identities = append(p.identities, header.Name)
	}
	for _, header := range cfg.Credentials {
		p.credentials = append(p.credentials, header.Name)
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
	i := slices.IndexFunc(p.resources, func(r resource) bool { return isUnder(path, r.path) })
	return p.resources[i].challenge
}

// isUnder compares whole segments. Everything is under the empty root.
func isUnder(path, root string) bool {
	rest, ok := strings.CutPrefix(path, root)
	return ok && (root == "" || rest == "" || rest[0] == '/')
}
