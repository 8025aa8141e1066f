package edge

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Caller is an agent at one of the gateway's own endpoints, where no rule
// applies: the catalogue, or the MCP server.
type Caller struct {
	edge     *Edge
	token    core.Digest
	identity *Identity
	// basePath is where the API lies, as far as that is known.
	basePath string
}

// AdmitReader returns who sent r, if that is any live credential, and counts
// the request. Otherwise it answers r, and returns nil.
func (e *Edge) AdmitReader(w http.ResponseWriter, r *http.Request, basePath string) *Caller {
	caller, err := e.callerOf(r, basePath)
	if err == nil {
		err = e.countCall(caller.identity, e.core.Now())
	}
	if err != nil {
		_ = e.refuse(w, e.challengeFor(r.URL.Path), err) // only a rule's failure is returned
		return nil
	}
	return caller
}

// AdmitToTools is like [Edge.AdmitReader] for a credential that is unbound, or
// bound to the MCP server. It counts nothing, since each tool call does.
func (e *Edge) AdmitToTools(w http.ResponseWriter, r *http.Request, basePath string) *Caller {
	caller, err := e.callerOf(r, basePath)
	if err == nil && !slices.Contains([]string{"", e.cfg.MCP.Path}, caller.identity.entry.Resource) {
		err = invalidToken("The token is for another resource; get one for this resource.")
	}
	if err != nil {
		// MCP clients ask for the scopes named here, and seldom ask again.
		_ = e.refuse(w, e.challengeFor(e.cfg.MCP.Path)+scopeParameter(e.cfg.Grant), err)
		return nil
	}
	return caller
}

func (e *Edge) callerOf(r *http.Request, basePath string) (*Caller, error) {
	token, err := e.tokenOf(r.Header)
	if err != nil {
		return nil, err
	}
	identity, err := e.authenticate(r.Context(), token, storage.At(e.core.Now()), e.metrics)
	if identity != nil {
		e.host.Identified(r, identity)
	}
	return &Caller{edge: e, token: token, identity: identity, basePath: basePath}, err
}

// Check returns why the caller would be refused by now, as a sentence.
func (c *Caller) Check(ctx context.Context) error {
	if _, err := c.edge.authenticate(ctx, c.token, storage.At(c.edge.core.Now()), nil); err != nil {
		return refusalFor(err)
	}
	return nil
}

// Count is [Caller.Check] for a tool call that the edge does not see, and counts it.
func (c *Caller) Count(ctx context.Context) error {
	if err := c.Check(ctx); err != nil {
		return err
	}
	if err := c.edge.countCall(c.identity, c.edge.core.Now()); err != nil {
		c.edge.metrics.Limited("agent")
		return refusalFor(err)
	}
	return nil
}

// Lacks returns those of the scopes that the caller does not hold.
func (c *Caller) Lacks(scopes []string) []string {
	return slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool { return slices.Contains(c.identity.scopes.list, scope) })
}

// Verdict is what the rules say about a request of a [Caller].
type Verdict struct {
	Denied bool
	Scopes []string
	// Elsewhere means that the credential's resource does not hold the request.
	Elsewhere bool
	// ByCall means that its body would hold calls, each with a verdict of its own.
	ByCall bool
}

// Try tries the rules on a rehearsed request, whose URL was original before the
// server rewrote it.
func (c *Caller) Try(r *http.Request, original *url.URL) (Verdict, error) {
	need, err := c.edge.try(r, c.identity)
	if errors.As(err, new(*refusal)) {
		return Verdict{Denied: true}, nil
	}
	elsewhere := !need.public && !protocol.IsUnder(c.boundPath(original, r.URL), c.identity.entry.Resource)
	byCall := r.Method == http.MethodPost && slices.ContainsFunc(c.edge.rpc, func(route RPC) bool {
		matched, _ := route.Match(r) // a failure is in err already
		return matched
	})
	return Verdict{Denied: need.denied, Scopes: need.scopes, Elsewhere: elsewhere, ByCall: byCall}, err
}

// ownHeaders say how a message to one of our endpoints travels, and nothing
// about its client. Each also stands for the names that continue it after a hyphen.
var ownHeaders = []string{"Accept", "Authorization", "Connection", "Content", "Expect", "Keep-Alive", "Mcp", "Origin", "Te", "Upgrade", "User-Agent"}

// Marks returns the other headers of the caller's request, or nil. A proxy in
// front may have set them for the rules to see, such as a client's country.
func (c *Caller) Marks(r *http.Request) (marks http.Header) {
	for name, values := range r.Header {
		isOwn := slices.ContainsFunc(ownHeaders, func(own string) bool {
			return name == own || strings.HasPrefix(name, own+"-")
		})
		if isOwn || slices.Contains(c.edge.tokenHeaders, name) {
			continue
		}
		if marks == nil {
			marks = http.Header{}
		}
		marks[name] = values
	}
	return marks
}

// Restraints are what holds a tool's request back, besides the rules.
type Restraints struct {
	// ReadOnly refuses method overrides, and any call but a GraphQL query.
	ReadOnly bool
	// Barred, unless it is empty, is the refusal of a request that the rules allow.
	Barred string
}

// Serve is [Edge.Serve] for a request that a tool makes. It carries no token.
func (c *Caller) Serve(w http.ResponseWriter, r *http.Request, original *url.URL, restraints Restraints, next Next) error {
	return c.edge.serve(w, r, original, &onBehalf{restraints, c.token, c.boundPath(original, r.URL)}, next)
}

// boundPath returns the path that the credential's resource must hold. One that
// is bound to the MCP server opens the API, but for resources that are not the API's.
func (c *Caller) boundPath(original, rewritten *url.URL) string {
	cfg := c.edge.cfg
	if cfg.MCP == nil || c.identity.entry.Resource != cfg.MCP.Path {
		return original.Path
	}
	own := c.edge.resourceNear(c.basePath)
	for _, u := range []*url.URL{original, rewritten} {
		if resource := c.edge.resourceNear(u.Path); resource != "" && resource != own {
			return "/"
		}
	}
	return cfg.MCP.Path
}

// resourceNear returns the longest declared resource that holds a path in the
// laxest reading, since here it is lying outside of one that admits a request.
func (p *Policy) resourceNear(requested string) (longest string) {
	lax := strings.ToLower(path.Clean(withoutParameters(requested)))
	for _, resource := range p.cfg.Resources {
		if len(resource) > len(longest) && protocol.IsUnder(lax, strings.ToLower(resource)) {
			longest = resource
		}
	}
	return longest
}
