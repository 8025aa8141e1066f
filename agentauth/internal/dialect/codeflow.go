package dialect

import (
	"cmp"
	"net/http"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// codeFlow is what a client calls in OAuth's authorization-code flow. The
// authorization endpoint is a page.
func (s *server) codeFlow() {
	if s.Config.AuthorizationCode == nil {
		return
	}
	s.handle(endpoint{path: s.Config.OAuthPath + protocol.Register, serve: s.registerClient})
	s.offer(protocol.GrantAuthorizationCode, grant{dialect: core.OAuth, serve: s.codeGrant})
	s.offer(protocol.GrantRefreshToken, grant{dialect: core.OAuth, serve: s.refreshGrant})
}

func (s *server) registerClient(c *call) error {
	body, err := c.body()
	if err != nil {
		return err
	}
	registration, err := s.clients.Register(body)
	if err == nil {
		protocol.WriteJSON(c.w, http.StatusCreated, registration)
	}
	return err
}

func (s *server) codeGrant(c *call, f *form) error {
	if err := cmp.Or(need("code", &f.Code), need("code_verifier", &f.Verifier)); err != nil {
		return err
	}
	return s.clientGrant(c, f, f.Code, func(client core.Client, resources []string) (core.Outcome, error) {
		return s.Core.Redeem(c.ctx, c.caller, client, core.Redemption{Code: f.Code, Verifier: f.Verifier, RedirectURI: f.RedirectURI, Resources: resources})
	})
}

func (s *server) refreshGrant(c *call, f *form) error {
	if err := need("refresh_token", &f.RefreshToken); err != nil {
		return err
	}
	return s.clientGrant(c, f, f.RefreshToken, func(client core.Client, resources []string) (core.Outcome, error) {
		return s.Core.RefreshClient(c.ctx, c.caller, client, f.RefreshToken, core.Narrowing{Scopes: s.Core.Wish(f.Scope), Resources: resources})
	})
}

// clientGrant runs a step in which a client trades what it holds for tokens.
func (s *server) clientGrant(c *call, f *form, held string, step func(core.Client, []string) (core.Outcome, error)) error {
	resources, err := s.Resource(f.Resource)
	if err != nil {
		return err
	}
	_, client, err := s.authenticate(c, f, held)
	if err != nil {
		return err
	}
	out, err := step(client, resources)
	if err != nil {
		// Only invalid_grant makes a client ask its person, who is then told why.
		return s.translate(err, errorTable{core.DeadToken: invalidGrant, core.AccessDenied: invalidGrant, core.ClientReplayed: invalidClient})
	}
	return s.writeToken(c, out)
}
