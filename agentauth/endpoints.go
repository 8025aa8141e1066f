package agentauth

import (
	"maps"
	"net/http"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/clients"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/limiter"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/dialect"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/pages"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/signin"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

// endpointMemory is what the endpoints and pages keep across reloads.
type endpointMemory struct {
	providerKeys    *tokens.KeyCache
	clientDocuments *clients.Memory
	failures        *limiter.Limiter
	polls           *limiter.Limiter
}

func newEndpointMemory() endpointMemory {
	return endpointMemory{providerKeys: tokens.NewKeyCache(), clientDocuments: clients.NewMemory(), failures: limiter.New(), polls: limiter.New()}
}

// endpoints returns the handlers of the documents, the dialects and the pages, by path.
func (g *Gateway) endpoints(site *Site, c *core.Core) map[string]http.Handler {
	desk := &front.Desk{
		Config: g.cfg, Core: c, Failures: site.failures, Metrics: site.metrics, Log: g.log, ClientIP: g.host.ClientIP,
	}
	switch {
	case g.cfg.SignIn == nil:
	case g.cfg.SignIn.OIDC != nil:
		desk.OIDC = signin.NewOIDC(g.cfg, site.providerKeys, g.now, g.log)
	default:
		desk.SignIn = signin.New(g.cfg)
	}
	registry := clients.NewRegistry(g.cfg, site.clientDocuments, g.now, g.log)
	routes := documentRoutes(desk, g.documents)
	maps.Copy(routes, dialect.Routes(desk, tokens.NewVerifier(g.cfg, site.providerKeys, g.now, g.log), registry, site.polls))
	maps.Copy(routes, pages.Routes(desk, registry))
	return routes
}
