package dialect

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// idJAGGrant is the id-jag dialect: a known client brings a provider's ID-JAG
// straight to the token endpoint, and no person takes part.
func (s *server) idJAGGrant(c *call, f *form, wish core.Narrowing) error {
	client := s.authenticateClient(c.r, f)
	if client == "" {
		return fail(invalidClient, "The client is unknown or its secret is wrong; send client_id and client_secret as Basic credentials or in the form.")
	}
	c.caller.Dialect = config.DialectIDJAG
	out, err := s.startWithIDJAG(c, f.Assertion, client, core.IdentityStart{
		Start: core.Start{Type: typeAssertion, Wanted: storage.AccessToken}, Narrowing: wish,
	})
	if refusal, ok := errors.AsType[*tokens.Error](err); ok {
		return fail(invalidGrant, "%s", refusal.Message)
	}
	if core.ReasonOf(err) == core.ApprovalRequired {
		return blameless(invalidGrant, "The account's owner must approve this subject, which a client cannot ask for; ask the service's operator to unblock it or to trust the provider.")
	}
	if err != nil {
		return err
	}
	return writeToken(c, out)
}

// authenticateClient returns the client's id, or "".
func (s *server) authenticateClient(r *http.Request, f *form) string {
	id, secret, isBasic := r.BasicAuth()
	if !isBasic {
		id, secret = f.ClientID, f.ClientSecret
	} else if !s.isClient(id, secret) {
		// RFC 6749 has Basic credentials form-encoded, and many clients do not.
		id, _ = url.QueryUnescape(id)
		secret, _ = url.QueryUnescape(secret)
	}
	if !s.isClient(id, secret) || f.ClientID != "" && f.ClientID != id {
		return ""
	}
	return id
}

func (s *server) isClient(id, secret string) bool {
	client := s.Config.Client(id)
	if client == nil {
		return false
	}
	// Hashed, so that the time taken does not tell the secret's length.
	want, got := sha256.Sum256([]byte(client.Secret)), sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(want[:], got[:]) == 1
}

// addAuthorize serves an endpoint that exists only because the MCP SDKs refuse
// metadata without it. It never redirects.
func (s *server) addAuthorize(routes map[string]http.Handler) {
	if !s.Config.Speaks(config.DialectIDJAG) {
		return
	}
	routes[s.Config.OAuthPath+protocol.Authorize] = protocol.Endpoint(func(w http.ResponseWriter, _ *http.Request) {
		protocol.WriteProblem(w, http.StatusBadRequest, "unsupported_response_type",
			"This service has no authorization code flow; see "+s.Config.PublicURL+protocol.AuthMD+" for how to get a token.")
	}, http.MethodGet, http.MethodHead, http.MethodPost)
}
