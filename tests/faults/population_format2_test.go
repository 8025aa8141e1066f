package faults

import (
	"net/http"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

var (
	inTenant = provider.User{Subject: "shared", Email: "tenant@example.com"}
	tenant   = provider.Claim("tenant", "first")
)

// narrowings is what format 1 cannot hold. It needs the code flow.
type narrowings struct {
	// ClientID registered itself, and may only read. It has refreshed once.
	ClientID     string `json:"client_id"`
	AccessToken  string `json:"access_token"`
	RefreshToken string `json:"refresh_token"`
	// Assertion was approved for reading only.
	Assertion string `json:"assertion"`
	// Delegation is of a subject in a tenant.
	Delegation string `json:"delegation"`
}

func narrow(t *testing.T, g *harness.Gateway) *narrowings {
	agent := g.Agent(t)
	client := agent.RegisterClient(nil)
	asked := client.Authorization()
	asked.Code = g.Person(t, ada.Email).Consent(asked.URL).Press(0, "scope=api.read").Returned(asked).Get("code")
	tokens := client.Refresh(client.Redeem(asked).Tokens().RefreshToken).Tokens()

	ceremony := agent.IdentityEmail(ada.Email).OK().Claim
	g.Person(t, ada.Email).Prove(ceremony.VerificationURI).Press(0, "user_code="+ceremony.UserCode, "scope=api.read").OK()
	return &narrowings{
		ClientID: client.ID, AccessToken: tokens.AccessToken, RefreshToken: tokens.RefreshToken,
		Assertion:  agent.Poll(ceremony.Token).OK().Assertion,
		Delegation: agent.AuthIDJAG(idjagFor(g, inTenant, tenant)).OK().RegistrationID,
	}
}

func (n *narrowings) wantUnexpired(t *testing.T, g *harness.Gateway) {
	agent := g.Agent(t)
	refreshed := agent.OAuthClient(n.ClientID).Refresh(n.RefreshToken).Tokens()
	for _, token := range []string{n.AccessToken, refreshed.AccessToken, agent.Token(n.Assertion)} {
		wantAlive(t, g, token)
		agent.API(http.MethodPost, "/echo", token).WantError(http.StatusForbidden, "insufficient_scope")
	}
	same, other := idjagFor(g, inTenant, tenant), idjagFor(g, inTenant, provider.Claim("tenant", "second"))
	if agent.AuthIDJAG(same).OK().RegistrationID != n.Delegation || agent.AuthIDJAG(other).OK().RegistrationID == n.Delegation {
		t.Errorf("want the delegation %s for its own tenant, and for no other", n.Delegation)
	}
}
