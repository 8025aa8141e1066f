package dialect

import (
	"errors"
	"net/http"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

// events receives providers' Security Event Tokens, as RFC 8935 has it.
func (s *server) events() {
	if !s.Config.TakesAssertions() {
		return
	}
	s.handle(endpoint{path: protocol.Events, serve: s.notify, revokes: true, writeError: writeEventError})
}

func (s *server) notify(c *call) error {
	body, err := c.body()
	if err != nil {
		return err
	}
	revocation, err := s.verifier.SecurityEvent(c.ctx, string(body))
	switch {
	case errors.Is(err, tokens.ErrUnknownEvents):
	case err != nil:
		return providerError(err)
	default:
		// A provider redelivers until it sees 202.
		if err := s.Core.RevokeSubject(c.ctx, c.caller, revocation); err != nil && core.ReasonOf(err) != core.Replayed {
			return err
		}
	}
	c.w.WriteHeader(http.StatusAccepted)
	return nil
}

func writeEventError(w http.ResponseWriter, f *failure) {
	code := f.code
	switch {
	case code == tokens.CodeInvalidSignature:
		code = "invalid_key"
	case f.status == http.StatusBadRequest && code != tokens.CodeInvalidIssuer && code != tokens.CodeInvalidAudience:
		code = invalidRequest.code
	}
	protocol.WriteJSON(w, f.status, struct {
		Err         string `json:"err"`
		Description string `json:"description"`
		protocol.Problem
	}{code, f.message, protocol.NewProblem(code, f.message)})
}
