// Package edge guards the API. It turns a bearer token into a decision and a
// ready-made set of headers, in five steps: clean, refuse what is ambiguous,
// find the rule, authenticate, rewrite.
//
// This is the hot path. A cached credential costs one hash and one map look-up.
package edge

import (
	"log/slog"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Next is the handler behind the edge.
type Next interface {
	ServeHTTP(http.ResponseWriter, *http.Request) error
}

// Host is the server that the edge runs in.
type Host interface {
	// Placeholder returns the value of a placeholder about the request.
	Placeholder(r *http.Request, name string) string
	// Identified is called once it is known whose request r is, whether or
	// not it is then allowed.
	Identified(r *http.Request, identity *Identity)
	// Reread prepares a copy of a request, with another method or URL, so that
	// placeholders in rules describe the copy.
	Reread(*http.Request) *http.Request
	// StatusOf returns the status with which an error from Next is answered.
	StatusOf(error) int
}

// Edge is one site's edge under one configuration.
type Edge struct {
	*Policy
	*Memory
	core      *core.Core
	host      Host
	metrics   *metrics.Site
	log       *slog.Logger
	cacheSize int

	// serial tells which configuration a cached [Identity] was made for,
	// without keeping that configuration in memory.
	serial       uint64
	lastOutageAt atomic.Int64
}

var edgesMade atomic.Uint64

// New returns an edge.
func New(policy *Policy, memory *Memory, c *core.Core, host Host, counters *metrics.Site, log *slog.Logger) *Edge {
	e := &Edge{
		Policy: policy, Memory: memory, core: c, host: host, metrics: counters, log: log,
		cacheSize: smallCache, serial: edgesMade.Add(1),
	}
	if c.IsShared() || policy.cfg.SignIdentity {
		e.cacheSize = largeCache
	}
	memory.cache.SetMaximum(uint64(e.cacheSize))
	return e
}

// Serve decides about r, whose URL was original before the server rewrote it.
func (e *Edge) Serve(w http.ResponseWriter, r *http.Request, original *url.URL, next Next) error {
	challenge := e.challengeFor(original.Path)
	found := e.clean(r)
	if e.cfg.Passthrough && !carriesOurToken(r.Header) {
		e.metrics.Requests[metrics.Passthrough].Inc()
		return e.forward(w, r, challenge, next)
	}

	need, err := e.assess(r, original, found)
	if err != nil {
		return e.refuse(w, challenge, err)
	}
	if need.public {
		if carriesOurToken(r.Header) {
			delete(r.Header, "Authorization")
		}
		e.metrics.Requests[metrics.Public].Inc()
		return e.forward(w, r, challenge, next)
	}

	now := e.core.Now()
	token, err := bearerToken(r.Header)
	if err != nil {
		return e.refuse(w, challenge, need.orDenied(err))
	}
	identity, err := e.authenticate(r.Context(), token, storage.At(now), e.metrics)
	if identity != nil {
		e.host.Identified(r, identity)
	}
	if err == nil {
		err = e.authorize(identity, need, original.Path)
	}
	if err == nil {
		err = e.countCall(identity, now)
	}
	if err != nil {
		return e.refuse(w, challenge, need.orDenied(err))
	}
	e.metrics.Requests[metrics.Allowed].Inc()
	e.rewrite(r, identity, found)
	return e.forwardAgent(r, next, &flight{
		response: response{w, challenge}, edge: e, token: token, need: need, path: original.Path,
	})
}

// assess is steps 2 and 3.
func (e *Edge) assess(r *http.Request, original *url.URL, found survey) (requirement, error) {
	if err := e.checkUnambiguous(r, original); err != nil {
		return requirement{}, err
	}
	methods, err := otherMethods(r, found.overrides)
	if err != nil {
		return requirement{}, err
	}
	return e.requirementOf(r, methods, e.host.Reread)
}

func (e *Edge) countCall(identity *Identity, now time.Time) error {
	if wait := e.calls.Take(identity.entry.RegistrationID, e.cfg.RateLimits.Agent, now); wait > 0 {
		return core.Limited("agent", wait)
	}
	e.noteUse(identity, storage.At(now))
	return nil
}

// forward passes on a request that is not an agent's.
func (e *Edge) forward(w http.ResponseWriter, r *http.Request, challenge string, next Next) error {
	if mayHaveTrailers(r) {
		forwarded := *r
		relayBody(&forwarded, r, e.isIdentity)
		r = &forwarded
	}
	answer := &response{ResponseWriter: w, challenge: challenge}
	return answer.finish(next.ServeHTTP(answer, r), e.host)
}
