package dialect

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/clients"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

var invalidGrant = errorCode{http.StatusBadRequest, "invalid_grant"}

// oauth is the token and revocation endpoints, which the code flow and all
// dialects but v0.1 share.
func (s *server) oauth() {
	if !s.Config.HasTokenEndpoint() {
		return
	}
	s.handle(
		endpoint{path: s.Config.OAuthPath + protocol.Token, serve: withForm(s.token), errors: errorTable{
			core.DeadToken:      invalidGrant,
			core.ClientReplayed: invalidClient,
			core.NoContact:      invalidGrant,
			core.Replayed:       invalidGrant,
			core.SubjectRevoked: invalidGrant,
			core.LoginRequired:  invalidGrant,
		}},
		endpoint{path: s.Config.OAuthPath + protocol.Revoke, serve: withForm(s.revoke), revokes: true},
	)
}

// grant is one way to get a token at the token endpoint.
type grant struct {
	dialect config.Dialect
	serve   func(*call, *form) error
	// takes picks among the grants of one type. Nil takes every request.
	takes func(*form) bool
}

// offer adds a grant. Of those that take a request, the first one serves it.
func (s *server) offer(grantType string, g grant) {
	s.grants[grantType] = append(s.grants[grantType], g)
}

func (s *server) token(c *call, f *form) error {
	if err := need("grant_type", &f.GrantType); err != nil {
		return err
	}
	for _, g := range s.grants[f.GrantType] {
		if g.takes == nil || g.takes(f) {
			c.caller.Dialect = g.dialect
			return g.serve(c, f)
		}
	}
	return fail(errorCode{http.StatusBadRequest, "unsupported_grant_type"}, "This grant_type is not supported; use one from grant_types_supported in the metadata.")
}

func (s *server) writeToken(c *call, out core.Outcome) error {
	token := out.Bearer
	return ok(c, struct {
		AccessToken  string `json:"access_token"`
		TokenType    string `json:"token_type"`
		ExpiresIn    int    `json:"expires_in"`
		Scope        string `json:"scope"`
		RefreshToken string `json:"refresh_token,omitempty"`
		Resource     string `json:"resource,omitempty"`
		*v06Assertion
	}{
		// OAuth clients read an expires_in of 0 as never.
		token.Token, "Bearer", max(1, protocol.Seconds(token.ExpiresAt.Sub(token.IssuedAt))),
		strings.Join(token.Scopes, " "), cmp.Or(out.RefreshToken, new(core.Credential)).Token, s.resourceOf(token), newV06Assertion(out.Assertion),
	})
}

// authenticate returns the client that sent a request. held is the code or the
// refresh token that it brings, if any.
func (s *server) authenticate(c *call, f *form, held string) (*clients.Proof, core.Client, error) {
	asker := clients.Asker{Address: c.caller.Network(), Vouched: func(clientID string) bool {
		holds, _ := s.Core.HoldsGrant(c.ctx, protocol.StoredClientID(clientID), held) // in an outage, the answer is 503 either way
		return holds
	}}
	proof, err := s.clients.Authenticate(c.r, asker, clients.Credentials{
		ID: f.ClientID, Secret: f.ClientSecret, AssertionType: f.AssertionType, Assertion: f.ClientAssertion,
	})
	if err != nil {
		return nil, core.Client{}, err
	}
	return proof, core.Client{ID: proof.Agent().ClientID, Assertion: proof.Assertion}, nil
}

func (s *server) revoke(c *call, f *form) error {
	if err := need("token", &f.Token); err != nil {
		return err
	}
	if err := s.Core.RevokeToken(c.ctx, c.caller, f.Token); err != nil {
		return err
	}
	return ok(c, struct{}{})
}
