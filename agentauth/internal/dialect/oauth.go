package dialect

import (
	"net/http"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

var invalidGrant = errorCode{http.StatusBadRequest, "invalid_grant"}

// oauth is the token and revocation endpoints, which all dialects but v0.1 share.
func (s *server) oauth() []endpoint {
	if !s.Config.HasTokenEndpoint() {
		return nil
	}
	return []endpoint{
		{path: s.Config.OAuthPath + protocol.Token, serve: withForm(s.token), vouched: true, errors: errorTable{
			core.DeadToken:      invalidGrant,
			core.Replayed:       invalidGrant,
			core.SubjectRevoked: invalidGrant,
			core.LoginRequired:  invalidGrant,
		}},
		{path: s.Config.OAuthPath + protocol.Revoke, serve: withForm(s.revoke), vouched: true},
	}
}

func (s *server) token(c *call, f *form) error {
	if err := need("grant_type", &f.GrantType); err != nil {
		return err
	}
	if f.GrantType == protocol.GrantJWTBearer {
		return s.bearerGrant(c, f)
	}
	if f.GrantType != protocol.GrantClaim || !s.Config.Speaks(config.DialectV06) {
		return fail(errorCode{http.StatusBadRequest, "unsupported_grant_type"}, "This grant_type is not supported; use one from grant_types_supported in the metadata.")
	}
	if err := s.Throttle(c.caller); err != nil {
		return err
	}
	c.caller.Dialect = config.DialectV06
	return s.claimGrant(c, f)
}

// bearerGrant takes our own assertion or a provider's ID-JAG, told apart by iss.
func (s *server) bearerGrant(c *call, f *form) error {
	if err := need("assertion", &f.Assertion); err != nil {
		return err
	}
	wish, err := s.narrowing(f)
	if err != nil {
		return err
	}
	if s.Config.Speaks(config.DialectIDJAG) {
		if issuer := tokens.Issuer(f.Assertion); issuer != "" && issuer != s.Config.PublicURL {
			return s.idJAGGrant(c, f, wish)
		}
	}
	if !s.Config.SpeaksIdentity() {
		return fail(invalidGrant, "The assertion is not an ID-JAG from a trusted provider; send one.")
	}
	if err := s.Throttle(c.caller); err != nil {
		return err
	}
	out, err := s.Core.Exchange(c.ctx, c.caller, f.Assertion, wish)
	if err != nil {
		return err
	}
	return writeToken(c, out)
}

func (s *server) narrowing(f *form) (wish core.Narrowing, err error) {
	if scopes := strings.Fields(f.Scope); len(scopes) > 0 {
		wish.Scopes = scopes
	}
	ours := true
	if f.Resource != "" {
		wish.Resource, ours = s.Config.ResourcePath(f.Resource)
	}
	if !ours {
		return wish, fail(errorCode{http.StatusBadRequest, "invalid_target"}, "The resource is not one of this service's; use the resource from its metadata.")
	}
	return wish, nil
}

func writeToken(c *call, out core.Outcome) error {
	token := out.Bearer
	return ok(c, struct {
		AccessToken string `json:"access_token"`
		TokenType   string `json:"token_type"`
		ExpiresIn   int    `json:"expires_in"`
		Scope       string `json:"scope"`
		*v06Assertion
	}{
		// OAuth clients read an expires_in of 0 as never.
		token.Token, "Bearer", max(1, protocol.Seconds(token.ExpiresAt.Sub(token.IssuedAt))),
		strings.Join(token.Scopes, " "), newV06Assertion(out.Assertion),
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
