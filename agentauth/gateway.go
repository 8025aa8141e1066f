// Package agentauth is the auth.md gateway, on net/http alone.
//
// A [Gateway] is one configuration of one site. What must outlive a reload
// (the store, the caches, the rate limits and the open streams) is a [Site].
//
// The package exists for caddymodule. The jobs are in the packages below
// internal; docs/architecture.md is their map.
package agentauth

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/discovery"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/edge"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	maxNotes = 256 << 10
	// How long a request waits for a gateway that is about to start.
	startWait = 5 * time.Second
)

type (
	// Rule is an access rule and the requests that it is for.
	Rule = edge.Rule
	// RPC names the requests that hold calls of one kind.
	RPC = edge.RPC
	// Identity is who an agent's request is from.
	Identity = edge.Identity
	// Next is the handler behind the gateway.
	Next = edge.Next
	// Event is an entry in the audit trail.
	Event = adminapi.Event
)

// Host is the server that a gateway runs in.
type Host interface {
	edge.Host
	// ClientIP returns the address of r's client, or "".
	ClientIP(r *http.Request) string
	// Secret returns the value of an env.* or file.* placeholder.
	Secret(placeholder string) (string, error)
	// Rehearse returns a request like one that a client would send to u, on
	// which rules can be tried.
	Rehearse(ctx context.Context, method string, u *url.URL) (*http.Request, error)
	// Audited is told of each event after it is stored, or may have been.
	Audited(*Event)
}

// Options is what a [Gateway] is made from.
type Options struct {
	// Config has its defaults set, and is validated and expanded.
	Config *config.Config
	Rules  []Rule
	RPC    []RPC
	Host   Host
	// Dispatch serves call from the top of the server's routes, as if it had come
	// by the way that from did. Only mcp needs it.
	Dispatch func(w http.ResponseWriter, call, from *http.Request)
	Metrics  prometheus.Registerer
	Log      *slog.Logger
	// Now is the clock by which tokens and limits expire.
	Now func() time.Time
}

// Gateway serves one site under one configuration.
type Gateway struct {
	cfg       *config.Config
	host      Host
	dispatch  func(w http.ResponseWriter, call, from *http.Request)
	log       *slog.Logger
	now       func() time.Time
	policy    *edge.Policy
	documents *discovery.Documents
	catalogue *discovery.Catalogue // nil unless configured
	basePath  string               // of the catalogue's operations
	usersFile *directory.File      // nil unless configured
	mailer    *mail.Mailer         // nil unless configured

	started chan struct{}
	running atomic.Pointer[running]

	chores     sync.WaitGroup
	stopChores context.CancelFunc
}

// New checks what only this machine can, such as files. It opens no store and
// starts nothing, so it is safe beside a running server.
func New(o Options) (_ *Gateway, err error) {
	cfg := o.Config
	g := &Gateway{cfg: cfg, host: o.Host, dispatch: o.Dispatch, log: o.Log, now: o.Now, started: make(chan struct{}), stopChores: func() {}}
	if cfg.MCP != nil && o.Dispatch == nil {
		return nil, &config.Error{Option: "mcp", Err: errors.New("this server cannot dispatch the tools' calls")}
	}
	if g.policy, err = edge.Compile(cfg, o.Rules, o.RPC, o.Host.Secret); err != nil {
		return nil, err
	}
	notes, err := readNotes(cfg.AuthMD)
	if err != nil {
		return nil, &config.Error{Option: "auth_md", Err: err}
	}
	if err := g.loadCatalogue(); err != nil {
		return nil, err
	}
	if g.documents, err = discovery.New(g.catalogue.Described(cfg), notes); err != nil {
		return nil, err
	}
	if err := g.openPeople(); err != nil {
		return nil, err
	}
	return g, metrics.Register(o.Metrics)
}

func readNotes(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	file, err := os.Open(path)
	if err != nil {
		return "", fmt.Errorf("%w; give the path of a readable Markdown file", err)
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxNotes+1))
	if len(text) > maxNotes {
		return "", fmt.Errorf("%s is larger than 256 KiB; shorten it, and link to the rest", path)
	}
	return string(text), err
}

// Serve answers a request for one of the gateway's own paths, and guards next
// from all others. original is r's URL before the server rewrote it.
func (g *Gateway) Serve(w http.ResponseWriter, r *http.Request, original *url.URL, next Next) error {
	run := g.running.Load()
	if run == nil {
		if run = g.awaitStart(r.Context()); run == nil {
			protocol.WriteUnavailable(w, front.OutageMessage(storage.ErrClosed))
			return nil
		}
	}
	if run.mcp != nil {
		if call := run.mcp.CallOf(r); call != nil {
			return call.Serve(w, r, original, next)
		}
	}
	if handler := run.route(original); handler != nil {
		handler.ServeHTTP(w, withURL(r, original))
		return nil
	}
	return run.edge.Serve(w, r, original, next)
}

func withURL(r *http.Request, u *url.URL) *http.Request {
	changed := *r
	changed.URL = u
	return &changed
}

// awaitStart covers the moment in which the server listens and the store still opens.
func (g *Gateway) awaitStart(ctx context.Context) *running {
	select {
	case <-g.started:
	case <-ctx.Done():
	case <-time.After(startWait):
	}
	return g.running.Load()
}

// ServeAdmin answers a request below [adminapi.Prefix]. The gateway must have started.
func (g *Gateway) ServeAdmin(w http.ResponseWriter, r *http.Request) {
	g.running.Load().admin.ServeHTTP(w, r)
}
