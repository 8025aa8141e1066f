package edge

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// Rule is a [config.Rule] and the requests that it is for.
type Rule struct {
	config.Rule
	Match func(*http.Request) (bool, error)
}

// requirement is what the rules ask of one request.
type requirement struct {
	public bool
	denied bool
	scopes []string
	// rule counts from 1 in written order. It is 0 when none matched.
	rule int
	// cause names the reading that asks the most, unless that is the plain one.
	cause string
	// destination is a second path that the credential's resource must hold.
	destination string
}

var (
	needsNothing = requirement{public: true}
	needsRead    = []string{config.ScopeRead}
	needsWrite   = []string{config.ScopeWrite}
)

// firstMatch tries the rules on one reading, which holds call unless that is "".
func (p *Policy) firstMatch(r *http.Request, call string) (requirement, error) {
	for i := range p.rules {
		if matched, err := p.matches(i+1, r); matched || err != nil {
			rule := &p.rules[i]
			return requirement{public: rule.Action == config.Public, denied: rule.Action == config.Deny, scopes: rule.Scopes, rule: i + 1}, err
		}
	}
	if !p.byMethod {
		return requirement{denied: true}, nil
	}
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions
	if reads && !isWebSocket(r) && onlyReads(call) {
		return requirement{scopes: needsRead}, nil
	}
	return requirement{scopes: needsWrite}, nil
}

func onlyReads(call string) bool { return call == "" || strings.HasPrefix(call, "query:") }

func (p *Policy) matches(rule int, r *http.Request) (bool, error) {
	matched, err := p.rules[rule-1].Match(r)
	if err != nil {
		return false, &serverError{fmt.Errorf("matching agent_auth rule %d: %w", rule, err)}
	}
	return matched, nil
}

// serverError is the server's to answer: a matcher's failure, or its own limit on a body.
type serverError struct{ error }

func (e *serverError) Unwrap() error { return e.error }

// and returns what passes only if both pass.
func (n requirement) and(other requirement) requirement {
	destination := max(n.destination, other.destination) // a request has one at most
	switch {
	case n.denied, other.public && (n.rule > 0 || !n.public):
	case other.denied, n.public:
		n = other
	default:
		for _, scope := range other.scopes {
			if !slices.Contains(n.scopes, scope) {
				n.scopes, n.cause = append(slices.Clip(n.scopes), scope), other.cause
			}
		}
	}
	n.destination = destination
	return n
}

// authorize is the second half of step 4.
func (p *Policy) authorize(identity *Identity, need requirement, path string) error {
	if need.denied {
		return p.deniedBy(need)
	}
	if resource := identity.entry.Resource; !protocol.IsUnder(path, resource) || need.destination != "" && !protocol.IsUnder(need.destination, resource) {
		return invalidToken("The token is for another resource; get one for this resource.")
	}
	for _, scope := range need.scopes {
		if !slices.Contains(identity.scopes.list, scope) {
			return p.insufficientScope(identity, need)
		}
	}
	return nil
}
