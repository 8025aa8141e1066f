// Package edge guards the API. It turns a bearer token into a decision and a
// ready-made set of headers, in five steps: settle what will be forwarded,
// refuse what is ambiguous, judge each reading of the rest, authenticate, rewrite.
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
	// Reread prepares a copy of a request, with another method, URL or headers,
	// so that placeholders in rules describe the copy.
	Reread(*http.Request) *http.Request
	// StatusOf returns the status with which an error from Next is answered.
	StatusOf(error) int
}

// exposer is a [Host] that takes the edge's placeholders, through which its
// matchers see the user and the call.
type exposer interface {
	Expose(r *http.Request, placeholders func(name string) (value any, known bool))
}

// Edge is one site's edge under one configuration.
type Edge struct {
	*Policy
	*Memory
	core      *core.Core
	host      Host
	exposer   exposer // nil if host is none
	metrics   *metrics.Site
	log       *slog.Logger
	cacheSize int

	// serial tells which configuration a cached [Identity] was made for,
	// without keeping that configuration in memory.
	serial       uint64
	lastOutageAt atomic.Int64
}

// maxDrained is how much of an unread body net/http takes, to use its connection again.
const maxDrained = 256 << 10

var edgesMade atomic.Uint64

// New returns an edge.
func New(policy *Policy, memory *Memory, c *core.Core, host Host, counters *metrics.Site, log *slog.Logger) *Edge {
	e := &Edge{
		Policy: policy, Memory: memory, core: c, host: host, metrics: counters, log: log,
		cacheSize: smallCache, serial: edgesMade.Add(1),
	}
	e.exposer, _ = host.(exposer)
	if c.IsShared() || policy.cfg.SignIdentity {
		e.cacheSize = largeCache
	}
	memory.cache.SetMaximum(uint64(e.cacheSize))
	return e
}

// onBehalf stands in for the token of a request that the gateway itself makes
// for an agent.
type onBehalf struct {
	Restraints
	token core.Digest
	// path is what the credential's resource must hold, in place of the request's.
	path string
}

// Serve decides about r, whose URL was original before the server rewrote it.
func (e *Edge) Serve(w http.ResponseWriter, r *http.Request, original *url.URL, next Next) error {
	return e.serve(w, r, original, nil, next)
}

func (e *Edge) serve(w http.ResponseWriter, r *http.Request, sent *url.URL, agent *onBehalf, next Next) error {
	answer := e.responseTo(w, r, sent)
	found := e.survey(r, sent)
	if agent == nil && e.passesThrough(r, found) {
		e.metrics.Requests[metrics.Passthrough].Inc()
		return e.forward(answer, r, next)
	}

	f := &flight{response: answer, visit: visit{edge: e, source: r, sent: sent, agent: agent}}
	defer f.end()
	err := f.admit(found)
	if err == nil && f.isAgents() {
		err = e.countCall(f.identity, f.at)
	}
	if err != nil {
		if r.ContentLength > maxDrained && r.ProtoMajor == 1 {
			w.Header().Set("Connection", "close") // or the answer would wait for the body
		}
		if f.graphQL {
			err = toGraphQLClient{err}
		}
		return e.refuse(w, answer.challenge, err)
	}
	if f.need.public {
		e.metrics.Requests[metrics.Public].Inc()
	} else {
		e.metrics.Requests[metrics.Allowed].Inc()
	}
	f.rewrite(found)
	if !f.isAgents() && f.form == nil {
		return e.forward(answer, r, next)
	}
	return f.fly(next)
}

func (e *Edge) countCall(identity *Identity, now time.Time) error {
	if wait := e.calls.Take(identity.entry.RegistrationID, e.cfg.RateLimits.Agent, now); wait > 0 {
		return core.Limited("agent", wait)
	}
	e.noteUse(identity, storage.At(now))
	return nil
}

// forward passes on a request that nothing will have to cut.
func (e *Edge) forward(answer response, r *http.Request, next Next) error {
	if mayHaveTrailers(r) {
		forwarded := *r
		relayBody(&forwarded, r, e.Policy, false)
		r = &forwarded
	}
	return answer.finish(next.ServeHTTP(&answer, r), e.host)
}
