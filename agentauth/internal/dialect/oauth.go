package dialect

import (
	"net/http"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

var invalidGrant = errorCode{http.StatusBadRequest, "invalid_grant"}

// oauth is the token and revocation endpoints, which all dialects but v0.1 share.
func (s *server) oauth() {
	if !s.Config.HasTokenEndpoint() {
		return
	}
	s.handle(
		endpoint{path: s.Config.OAuthPath + protocol.Token, serve: withForm(s.token), errors: errorTable{
			core.DeadToken:      invalidGrant,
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

func (s *server) narrowing(f *form) (wish core.Narrowing, err error) {
	if len(f.Scope) > 0 {
		wish.Scopes = f.Scope
	}
	ours := true
	if f.Resource != "" {
		wish.Resource, ours = s.Config.ResourcePath(f.Resource)
	}
	if !ours {
		return wish, fail(invalidTarget, "The resource is not one of this service's; use the resource from its metadata.")
	}
	return wish, nil
}

func (s *server) writeToken(c *call, out core.Outcome) error {
	token := out.Bearer
	return ok(c, struct {
		AccessToken string `json:"access_token"`
		TokenType   string `json:"token_type"`
		ExpiresIn   int    `json:"expires_in"`
		Scope       string `json:"scope"`
		Resource    string `json:"resource,omitempty"`
		*v06Assertion
	}{
		// OAuth clients read an expires_in of 0 as never.
		token.Token, "Bearer", max(1, protocol.Seconds(token.ExpiresAt.Sub(token.IssuedAt))),
		strings.Join(token.Scopes, " "), s.resourceOf(token), newV06Assertion(out.Assertion),
	})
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
