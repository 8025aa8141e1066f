package dialects

import (
	"slices"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// tokenSlot is a place where a token can be sent.
type tokenSlot struct {
	send   func(token string) harness.Reply
	meant  []string // the kinds of token that belong there
	status int      // for all others
	code   string
}

func tokenSlots(agent harness.Agent) map[string]tokenSlot {
	const email, code = "grace@example.com", "123456"
	with := func(call func(token, second string) harness.Reply, second string) func(string) harness.Reply {
		return func(token string) harness.Reply { return call(token, second) }
	}
	api := func(token string) harness.Reply { return agent.API("GET", "/things", token) }
	exchange := func(token string) harness.Reply { return harness.ExchangeAsClient(agent, token) }
	launchClaim, identityClaim := []string{"v0.1 claim token"}, []string{"v0.6 claim token"}
	return map[string]tokenSlot{
		"the API":          {api, []string{"API key", "access token"}, 401, ""},
		"v0.1 register":    {agent.AuthIDJAG, []string{"ID-JAG"}, 400, ""},
		"v0.1 claim":       {with(agent.AuthClaim, email), launchClaim, 401, "invalid_claim_token"},
		"v0.1 complete":    {with(agent.AuthComplete, code), launchClaim, 401, "invalid_claim_token"},
		"v0.1 challenge":   {agent.AuthChallenge, []string{"v0.1 link"}, 410, ""},
		"v0.1 revoke":      {agent.Logout, []string{"logout token"}, 400, ""},
		"v0.6 register":    {agent.IdentityIDJAG, []string{"ID-JAG"}, 400, ""},
		"v0.6 claim":       {with(agent.IdentityClaim, email), identityClaim, 401, "invalid_claim_token"},
		"authkit claim":    {with(agent.AuthKitClaim, email), identityClaim, 401, "invalid_claim_token"},
		"authkit complete": {with(agent.AuthKitComplete, code), identityClaim, 401, "invalid_claim_token"},
		"authkit refresh":  {agent.Refresh, []string{"refresh token"}, 400, "invalid_refresh_token"},
		"the claim grant":  {agent.Poll, identityClaim, 400, "expired_token"},
		"the bearer grant": {exchange, []string{"assertion"}, 400, "invalid_grant"},
	}
}

func TestEachTokenIsRefusedWhereItDoesNotBelong(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.Start(t, harness.Config{Store: store, Directive: harness.AllFlows + harness.ClientLine})
		agent, user := g.Agent(t), harness.NewUser()
		launch, identity := harness.StartMailedClaim(t, g), agent.ClaimedByReadBack(user.Email).Identity
		current := agent.IdentityEmail(user.Email).OK().Claim
		decision := g.Person(t, user.Email).Prove(current.VerificationURI)
		tokens := map[string]string{
			"API key":          launch.Credential,
			"v0.1 claim token": launch.ClaimToken,
			"v0.1 link":        harness.LinkToken(launch.Mail.Link()),
			"access token":     agent.Verified(user).Credential,
			"assertion":        identity.Assertion,
			"refresh token":    identity.RefreshToken.Value,
			"v0.6 claim token": current.Token,
			"v0.6 page":        harness.LinkToken(current.VerificationURI),
			"v0.6 link":        harness.LinkToken(decision.URL.String()),
			"ID-JAG":           g.IDJAG(user),
			"logout token":     g.Provider.Logout(g.URL, user),
			"security event":   g.Provider.Event(g.URL, user),
		}
		events := harness.SettledEvents(t, g)

		for kind, token := range tokens {
			t.Run(kind, func(t *testing.T) { wantRefusedElsewhere(t, g, kind, token) })
		}
		want.NoNewEvents(t, g, events)
		want.Alive(t, agent, tokens["access token"])
		agent.AuthIDJAG(tokens["ID-JAG"]).OK()
		agent.Refresh(identity.RefreshToken.Value).OK()
		agent.AuthComplete(launch.ClaimToken, launch.Mail.Code()).OK()
		decision.Press(0, "user_code="+current.UserCode).OK()
		agent.Poll(current.Token).OK()
	})
}

func wantRefusedElsewhere(t *testing.T, g *harness.Gateway, kind, token string) {
	agent := g.Agent(t)
	for _, slot := range tokenSlots(agent) {
		if !slices.Contains(slot.meant, kind) {
			want.NoText(t, "the error", slot.send(token).WantError(slot.status, slot.code).Body, token)
		}
	}
	if kind != "security event" {
		want.EventRefused(t, agent.Notify(token), "")
	}
	if !slices.Contains([]string{"API key", "access token", "assertion", "refresh token"}, kind) {
		agent.Revoke(token).OK()
	}
	if !strings.HasSuffix(kind, "link") && !strings.HasSuffix(kind, "page") {
		for _, path := range []string{"/agent/auth/claim/view", "/agent/identity/claim/view"} {
			want.Equal(t, "buttons at "+path, len(g.Person(t, "").Open(path+"?token="+token).Forms()), 0)
		}
	}
}
