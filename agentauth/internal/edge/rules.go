package edge

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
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
}

var (
	needsRead  = []string{config.ScopeRead}
	needsWrite = []string{config.ScopeWrite}
)

// requirementOf is step 3. A request must pass the rules in every way that the
// upstream might read it.
func (p *Policy) requirementOf(r *http.Request, otherMethods []string, reread func(*http.Request) *http.Request) (requirement, error) {
	var urls []*url.URL
	if len(p.rules) > 0 {
		urls = otherURLs(r.URL)
	}
	need, err := p.firstMatch(r)
	if err != nil || len(otherMethods)+len(urls) == 0 {
		return need, err
	}
	for _, u := range append(urls, r.URL) {
		for _, method := range append([]string{r.Method}, otherMethods...) {
			reading := *r
			reading.Method, reading.URL = method, u
			also, err := p.firstMatch(reread(&reading))
			if err != nil {
				return requirement{}, err
			}
			need = need.and(also)
		}
	}
	return need, nil
}

func (p *Policy) firstMatch(r *http.Request) (requirement, error) {
	for i := range p.rules {
		rule := &p.rules[i]
		matched, err := rule.Match(r)
		if err != nil {
			return requirement{}, &matchError{fmt.Errorf("matching agent_auth rule %d: %w", i+1, err)}
		}
		if matched {
			return requirement{rule.Action == config.Public, rule.Action == config.Deny, rule.Scopes, i + 1}, nil
		}
	}
	if !p.byMethod {
		return requirement{denied: true}, nil
	}
	if reads := r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions; reads && !isWebSocket(r) {
		return requirement{scopes: needsRead}, nil
	}
	return requirement{scopes: needsWrite}, nil
}

// matchError is a matcher's failure, which is the server's to answer.
type matchError struct{ error }

func (e *matchError) Unwrap() error { return e.error }

// and returns what passes only if both pass.
func (n requirement) and(other requirement) requirement {
	switch {
	case n.denied || other.public:
		return n
	case other.denied || n.public:
		return other
	}
	for _, scope := range other.scopes {
		if !slices.Contains(n.scopes, scope) {
			n.scopes = append(slices.Clip(n.scopes), scope)
		}
	}
	return n
}

// orDenied replaces a refusal that a better token would cure, where none would.
func (n requirement) orDenied(err error) error {
	if n.denied {
		return errDenied
	}
	return err
}

// authorize is the second half of step 4.
func (p *Policy) authorize(identity *Identity, need requirement, path string) error {
	if need.denied {
		return errDenied
	}
	if !isUnder(path, identity.entry.Resource) {
		return invalidToken("The token is for another resource; get one for this resource.")
	}
	for _, scope := range need.scopes {
		if !slices.Contains(identity.scopes.list, scope) {
			return p.insufficientScope(identity, need)
		}
	}
	return nil
}
