package dialect

import (
	"cmp"
	"errors"
	"net/http"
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
	if s.Config.AuthorizationCode == nil {
		s.routes[s.Config.OAuthPath+protocol.Authorize] = protocol.Endpoint(s.noCodeFlow, http.MethodGet, http.MethodHead, http.MethodPost)
	}
}

func (s *server) isForeign(assertion string) bool {
	issuer := tokens.Issuer(strings.TrimSpace(assertion))
	return issuer != "" && issuer != s.Config.PublicURL
}

func (s *server) idJAGGrant(c *call, f *form) error {
	resources, err := s.Resource(f.Resource)
	if err := cmp.Or(need("assertion", &f.Assertion), err); err != nil {
		return err
	}
	if !s.isForeign(f.Assertion) {
		return fail(invalidGrant, "The assertion is not an ID-JAG from a trusted provider; send one.")
	}
	proof, client, err := s.authenticate(c, f, "")
	if err != nil {
		return err
	}
	if !proof.MayPresentIDJAG {
		return fail(invalidClient, "This client may not present ID-JAGs; it must authenticate with a secret that the operator configured, or by private_key_jwt with a metadata document that the provider's client_ids names.")
	}
	start := s.start(f.asking)
	if start.Agent.ClientID = client.ID; proof.Name != "" {
		start.Agent = proof.Agent()
	}
	start.Type, start.Wanted = typeAssertion, storage.AccessToken
	out, err := s.startWithIDJAG(c, f.Assertion, proof.ID, core.IdentityStart{Start: start, Resources: resources, Client: client})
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

// noCodeFlow serves an endpoint that exists only because the MCP SDKs refuse
// metadata without it. It never redirects.
func (s *server) noCodeFlow(w http.ResponseWriter, _ *http.Request) {
	protocol.WriteProblem(w, http.StatusBadRequest, "unsupported_response_type",
		"This service has no authorization code flow; see "+s.Config.PublicURL+protocol.AuthMD+" for how to get a token.")
}
