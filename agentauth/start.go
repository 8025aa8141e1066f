package agentauth

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/admin"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/dialect"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/edge"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/pages"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/signin"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// running is a gateway's parts, joined to its site.
type running struct {
	site         *Site
	maxStaleness time.Duration
	directory    directory.Directory // nil without one
	core         *core.Core
	edge         *edge.Edge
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

	desk := &front.Desk{
		Config: g.cfg, Core: run.core, Failures: site.failures, Metrics: site.metrics, Log: g.log, ClientIP: g.host.ClientIP,
	}
	if g.cfg.SignIn != nil {
		desk.SignIn = signin.New(g.cfg)
	}
	run.routes = documentRoutes(desk, g.documents)
	maps.Copy(run.routes, dialect.Routes(desk, tokens.NewVerifier(g.cfg, site.providerKeys, g.now, g.log), site.polls))
	maps.Copy(run.routes, pages.Routes(desk))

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

func (g *Gateway) directoryOn(site *Site) directory.Directory {
	switch {
	case g.usersFile != nil:
		return g.usersFile
	case g.cfg.Users != nil:
		return site.httpDirectory(directory.HTTPOptions{
			UsersHTTP: *g.cfg.Users.HTTP, AdmitsUnknown: g.cfg.UnknownUsers == config.CreateUnknownUsers,
		}, g.now)
	}
	return nil
}

// route returns the handler for one of our exact paths, or nil.
func (run *running) route(u *url.URL) http.Handler {
	if u.RawPath != "" {
		return nil
	}
	handler := run.routes[u.Path]
	if handler == nil && strings.HasPrefix(u.Path, protocol.ProtectedResource+"/") {
		return run.routes[protocol.ProtectedResource]
	}
	return handler
}

func (g *Gateway) rehearse(from *http.Request, method, target string) (*http.Request, error) {
	if method == "" || !strings.HasPrefix(target, "/") {
		return nil, errors.New("give a method, and a path that begins with a slash")
	}
	u, err := url.ParseRequestURI(g.cfg.PublicURL + target)
	if err != nil {
		return nil, err
	}
	if g.running.Load().route(u) != nil {
		return nil, errors.New("the gateway answers that path itself, and no rule applies to it")
	}
	return g.host.Rehearse(from.Context(), method, u)
}

type observer struct {
	*metrics.Site
	host Host
}

func (o observer) Audited(event *storage.Event) {
	o.Site.Audited(event)
	o.host.Audited(new(admin.EventOf(event)))
}

type timedMailer struct {
	*mail.Mailer
	metrics *metrics.Site
}

func (m timedMailer) Send(ctx context.Context, message mail.Message) error {
	began := time.Now()
	err := m.Mailer.Send(ctx, message)
	m.metrics.Mailed(time.Since(began), err != nil)
	return err
}
