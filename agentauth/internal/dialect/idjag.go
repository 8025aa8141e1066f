package dialect

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// idJAG is the id-jag dialect: a known client brings a provider's ID-JAG
// straight to the token endpoint, and no person takes part.
func (s *server) idJAG() {
	if !s.Config.Speaks(config.DialectIDJAG) {
		return
	}
	// Our own assertions come under the same grant type.
	isForeign := func(f *form) bool { return s.isForeign(f.Assertion) || !s.Config.SpeaksIdentity() }
	s.offer(protocol.GrantJWTBearer, grant{dialect: config.DialectIDJAG, serve: s.idJAGGrant, takes: isForeign})
	s.routes[s.Config.OAuthPath+protocol.Authorize] = protocol.Endpoint(s.noCodeFlow, http.MethodGet, http.MethodHead, http.MethodPost)
}

func (s *server) isForeign(assertion string) bool {
	issuer := tokens.Issuer(strings.TrimSpace(assertion))
	return issuer != "" && issuer != s.Config.PublicURL
}

func (s *server) idJAGGrant(c *call, f *form) error {
	wish, err := s.narrowing(f)
	if err := cmp.Or(need("assertion", &f.Assertion), err); err != nil {
		return err
	}
	if !s.isForeign(f.Assertion) {
		return fail(invalidGrant, "The assertion is not an ID-JAG from a trusted provider; send one.")
	}
	client := s.authenticateClient(c.r, f)
	if client == "" {
		return fail(invalidClient, "The client is unknown or its secret is wrong; send client_id and client_secret as Basic credentials or in the form.")
	}
	start := s.start(f.asking)
	start.Type, start.Wanted = typeAssertion, storage.AccessToken
	out, err := s.startWithIDJAG(c, f.Assertion, client, core.IdentityStart{Start: start, Resource: wish.Resource})
	if refusal, ok := errors.AsType[*tokens.Error](err); ok {
		return fail(invalidGrant, "%s", refusal.Message)
	}
	if core.ReasonOf(err) == core.ApprovalRequired {
		return blameless(invalidGrant, "The account's owner must approve this subject, which a client cannot ask for; ask the service's operator to unblock it or to trust the provider.")
	}
	if err != nil {
		return err
	}
	return s.writeToken(c, out)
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

// noCodeFlow serves an endpoint that exists only because the MCP SDKs refuse
// metadata without it. It never redirects.
func (s *server) noCodeFlow(w http.ResponseWriter, _ *http.Request) {
	protocol.WriteProblem(w, http.StatusBadRequest, "unsupported_response_type",
		"This service has no authorization code flow; see "+s.Config.PublicURL+protocol.AuthMD+" for how to get a token.")
}
