package agentauth

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/admin"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/edge"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mcpserver"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// running is a gateway's parts, joined to its site.
type running struct {
	site         *Site
	maxStaleness time.Duration
	directory    directory.Directory // nil without one
	core         *core.Core
	edge         *edge.Edge
	mcp          *mcpserver.Server // nil unless configured
	routes       map[string]http.Handler
	admin        http.Handler
}

// Start joins the gateway to its site, after which it serves.
// maxStaleness is how long a cache is trusted without word from a shared store.
func (g *Gateway) Start(site *Site, maxStaleness time.Duration) {
	run := &running{site: site, maxStaleness: maxStaleness, directory: g.directoryOn(site)}
	options := core.Options{
		Config: g.cfg, Store: site.store, Tracker: site.tracker, Directory: run.directory,
		Now: g.now, Observer: observer{site.metrics, g.host},
	}
	if g.mailer != nil {
		options.Mailer = timedMailer{g.mailer, site.metrics}
	}
	run.core = core.New(options)
	run.edge = edge.New(g.policy, site.memory, run.core, g.host, site.metrics, g.log)
	run.admin = (&admin.API{Core: run.core, Edge: run.edge, Rehearse: g.rehearse}).Handler()

	run.routes = g.endpoints(site, run.core)
	if g.catalogue != nil {
		run.routes[protocol.Catalogue] = protocol.Endpoint(g.serveCatalogue, http.MethodGet, http.MethodHead)
	}
	if g.cfg.MCP != nil {
		run.mcp = mcpserver.New(mcpserver.Options{
			Config: g.catalogue.Described(g.cfg), Edge: run.edge, Log: g.log, Catalogue: g.catalogue, BasePath: g.basePath, ReaderOf: g.readerOf,
			Dispatch: g.dispatch, IsOurs: func(u *url.URL) bool { return run.route(u) != nil },
		})
	}

	site.join(run)
	g.running.Store(run)
	close(g.started)
}

// Stop ends the gateway's background work. Requests under way go on, and are
// authenticated from now on by the configuration that replaced this one.
func (g *Gateway) Stop() {
	g.stopChores()
	g.chores.Wait()
	run := g.running.Load()
	run.site.leave(run)
}

// route returns the handler for one of our paths, or nil.
func (run *running) route(u *url.URL) http.Handler {
	if run.mcp != nil && run.mcp.Holds(u.Path) {
		return run.mcp
	}
	if u.RawPath != "" {
		return nil
	}
	handler := run.routes[u.Path]
	if handler == nil && strings.HasPrefix(u.Path, protocol.ProtectedResource+"/") {
		return run.routes[protocol.ProtectedResource]
	}
	return handler
}

type observer struct {
	*metrics.Site
	host Host
}

func (o observer) Audited(event *storage.Event) {
	o.Site.Audited(event)
	o.host.Audited(new(admin.EventOf(event)))
}

// Unconfirmed gives the event another name, so that no reader takes it for a fact.
func (o observer) Unconfirmed(stored *storage.Event) {
	event := admin.EventOf(stored)
	event.Name, event.Unconfirmed = "write.unconfirmed", event.Name
	o.host.Audited(&event)
}
