package faults

import (
	"net/http"
	"slices"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// The site of a population does not depend on ports, so that its store can be
// opened by another run, whose provider has other keys.
const (
	populatedURL    = "https://api.example.com"
	populatedIssuer = "https://idp.agents.example"
	populatedSite   = "anonymous api.read\nverified_email\nrate_limit off\n" + harness.Mail +
		"provider " + populatedIssuer + " {\nfirst_link trust\njwks_url {$PROVIDER}" + provider.JWKSPath + "\n}\n"
)

var (
	ada     = provider.User{Subject: "ada", Email: "ada@example.com"}
	gone    = provider.User{Subject: "gone", Email: "gone@example.com"}       // revoked by the provider
	blocked = provider.User{Subject: "blocked", Email: "blocked@example.com"} // revoked by an operator

	fromIssuer = []provider.Change{provider.Claim("iss", populatedIssuer), provider.Claim("client_id", populatedIssuer)}
)

func preparePopulated(t *testing.T, storeVariable, settings string) *harness.Gateway {
	return harness.Prepare(t, harness.Config{PublicURL: populatedURL, Directive: populatedSite + settings, Env: []string{storeVariable}})
}

func idjagFor(g *harness.Gateway, user provider.User, changes ...provider.Change) string {
	return g.IDJAG(user, slices.Concat([]provider.Change{freshly}, fromIssuer, changes)...)
}

// population is one of each kind of registration and credential.
type population struct {
	// These hold for ever.
	UserID     string   `json:"user_id"`
	Delegation string   `json:"delegation"`
	Blocked    string   `json:"blocked"`
	Keys       []string `json:"keys"`
	Revoked    []string `json:"revoked"`

	// These hold for their lifetimes.
	AnonymousTokens  []string `json:"anonymous_tokens"`
	Tokens           []string `json:"tokens"`
	Assertions       []string `json:"assertions"`
	RevokedAssertion string   `json:"revoked_assertion"`
	RefreshToken     string   `json:"refresh_token"`
	PendingClaim     string   `json:"pending_claim"`
}

func populate(t *testing.T, g *harness.Gateway) *population {
	agent := g.Agent(t)
	keyFor := func(assertionType, assertion string) harness.Reply {
		return agent.Post("/agent/auth", harness.JSON{
			"type": "identity_assertion", "assertion_type": assertionType, "assertion": assertion, "requested_credential_type": "api_key",
		}).OK()
	}
	byMail := agent.AuthComplete(keyFor("verified_email", ada.Email).ClaimToken, g.Mail.Next(t, ada.Email).Code()).OK()
	typed := agent.ClaimedByTyping(ada.Email)
	operate(t, g, "rotate-keys") // so that assertions need two keys
	readBack, delegation := agent.ClaimedByReadBack(ada.Email).Identity, agent.AuthIDJAG(idjagFor(g, ada)).OK()
	p := &population{
		UserID:          agent.API(http.MethodGet, "/echo", byMail.Credential).Echo().Header.Get("X-Agent-User-Id"),
		Delegation:      delegation.RegistrationID,
		Keys:            []string{byMail.Credential, agent.ClaimedKey(ada.Email).Credential},
		AnonymousTokens: []string{agent.AnonymousKey(), agent.Token(agent.IdentityAnonymous().OK().Assertion)},
		Tokens:          []string{typed.AccessToken, delegation.Credential, keyFor(harness.TypeIDJAG, idjagFor(g, ada)).Credential},
		Assertions:      []string{typed.Assertion, readBack.Assertion, agent.IdentityIDJAG(idjagFor(g, ada)).OK().Assertion},
		RefreshToken:    readBack.RefreshToken.Value,
		PendingClaim:    agent.IdentityEmail(ada.Email).OK().ClaimToken,
	}
	p.addRevoked(t, g)
	return p
}

func (p *population) addRevoked(t *testing.T, g *harness.Gateway) {
	agent := g.Agent(t)
	byAgent, byOperator := agent.ClaimedKey(ada.Email), agent.ClaimedKey(ada.Email)
	agent.Revoke(byAgent.Credential).OK()
	operate(t, g, "revoke", byOperator.RegistrationID)

	p.RevokedAssertion = agent.IdentityIDJAG(g.IDJAG(gone, fromIssuer...)).OK().Assertion
	byProvider := agent.Token(p.RevokedAssertion)
	agent.Logout(g.Provider.Logout(g.URL, gone, fromIssuer...)).OK()

	delegation := agent.Verified(blocked, fromIssuer...)
	operate(t, g, "revoke", delegation.RegistrationID)
	p.Blocked = delegation.RegistrationID
	p.Revoked = []string{byAgent.Credential, byOperator.Credential, byProvider, delegation.Credential}
}

func (p *population) wantAda(t *testing.T, g *harness.Gateway, tokens ...string) {
	t.Helper()
	for _, token := range tokens {
		header := g.Agent(t).API(http.MethodPost, "/echo", token).Echo().Header
		if id, email := header.Get("X-Agent-User-Id"), header.Get("X-Agent-User-Email"); id != p.UserID || email != ada.Email {
			t.Errorf("want a write as %s %s, got one as %s %s", p.UserID, ada.Email, id, email)
		}
	}
}

// wantLasting checks the facts that time does not change.
func (p *population) wantLasting(t *testing.T, g *harness.Gateway) {
	agent := g.Agent(t)
	p.wantAda(t, g, p.Keys...)
	wantDead(t, g, p.Revoked...)
	agent.Exchange(p.RevokedAssertion).WantError(400, "invalid_grant")
	agent.AuthIDJAG(idjagFor(g, blocked)).WantError(401, "interaction_required")

	again := agent.AuthIDJAG(idjagFor(g, ada)).OK()
	if again.RegistrationID != p.Delegation {
		t.Errorf("want the delegation %s again, got %s", p.Delegation, again.RegistrationID)
	}
	p.wantAda(t, g, again.Credential)
}

// wantUnexpired checks the rest. It spends the refresh token, and keeps the next.
func (p *population) wantUnexpired(t *testing.T, g *harness.Gateway) {
	agent := g.Agent(t)
	wantAlive(t, g, p.AnonymousTokens...)
	for _, token := range p.AnonymousTokens {
		agent.API(http.MethodPost, "/echo", token).WantError(403, "insufficient_scope")
	}
	p.wantAda(t, g, p.Tokens...)
	for _, assertion := range p.Assertions {
		p.wantAda(t, g, agent.Token(assertion))
	}
	identity := agent.Refresh(p.RefreshToken).OK().Identity
	p.RefreshToken = identity.RefreshToken.Value
	p.wantAda(t, g, agent.Token(identity.Assertion))
	agent.IdentityClaim(p.PendingClaim, ada.Email).OK()
}
