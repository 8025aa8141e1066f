package providers

import (
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// inEachDialect trades a fresh ID-JAG for a token in each way that there is. It
// returns the answers that hold the tokens, each in AccessToken.
func inEachDialect(agent harness.Agent, g *harness.Gateway, user provider.User, changes ...provider.Change) []harness.Reply {
	launch := agent.Verified(user, changes...)
	launch.AccessToken = launch.Credential
	return []harness.Reply{
		launch,
		agent.Exchange(agent.IdentityIDJAG(g.IDJAG(user, changes...)).OK().Assertion).OK(),
		harness.ExchangeAsClient(agent, g.IDJAG(user, append(changes, harness.ForClient)...)).OK(),
	}
}

func TestResourceClaimBindsTheCredential(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user, bound := g.Agent(t), harness.NewUser(), provider.Claim("resource", g.URL+"/mcp")
		unbound := agent.Verified(user).Credential
		for _, reply := range inEachDialect(agent, g, user, bound) {
			want.Equal(t, "resource", reply.Member("resource"), `"`+g.URL+`/mcp"`)
			agent.API("GET", "/mcp", reply.AccessToken).Echo()
			agent.API("GET", "/notes", reply.AccessToken).WantError(401, "invalid_token")
		}
		agent.API("GET", "/notes", unbound).Echo()

		// No parameter widens it.
		agent.Exchange(agent.IdentityIDJAG(g.IDJAG(user, bound)).OK().Assertion, "resource="+g.URL).WantError(400, "invalid_target")
		inner, outer := provider.Claim("resource", g.URL+"/mcp/admin"), "resource="+g.URL+"/mcp"
		agent.Exchange(agent.IdentityIDJAG(g.IDJAG(user, inner)).OK().Assertion, outer).WantError(400, "invalid_target")
		harness.ExchangeAsClient(agent, g.IDJAG(user, inner, harness.ForClient), outer).WantError(400, "invalid_target")
	})
}

func TestClientPicksAmongTheClaimedResources(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, both := g.Agent(t), provider.Claim("resource", []string{g.URL + "/mcp", g.URL + "/mcp/admin"})
	token := harness.ExchangeAsClient(agent, g.IDJAG(harness.NewUser(), both, harness.ForClient), "resource="+g.URL+"/mcp/admin").OK().AccessToken
	agent.API("GET", "/mcp/admin", token).Echo()
	agent.API("GET", "/notes", token).WantError(401, "invalid_token")
}

func TestResourceClaimOutlastsAnApproval(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + harness.Tenant("all", "first_link confirm_all") + "resource /mcp"})
	agent, user := g.Agent(t), harness.NewUser()
	asked := agent.IdentityIDJAG(g.IDJAG(user, harness.AsTenant(g, "all", provider.Claim("resource", g.URL+"/mcp"))...)).
		WantError(401, "interaction_required")
	g.Person(t, user.Email).Approve(asked.Claim.Ceremony)
	approved := agent.Poll(asked.ClaimToken).OK()
	for _, token := range []string{approved.AccessToken, agent.Token(approved.Assertion)} {
		agent.API("GET", "/mcp", token).Echo()
		agent.API("GET", "/notes", token).WantError(401, "invalid_token")
	}
}

func TestEmailClaimNamesTheAddress(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + harness.Tenant("entra", "first_link trust", "email_claim upn", "trust_email")})
	agent, user := g.Agent(t), harness.NewUser()
	onlyUPN := []provider.Change{provider.Without("email", "email_verified"), provider.Claim("upn", user.Email)}
	refused := agent.AuthIDJAG(g.IDJAG(user, onlyUPN...)).WantError(400, "missing_verified_email")
	want.Text(t, "the message", refused.Message, "email_claim")
	want.ActsFor(t, agent, agent.Verified(user, harness.AsTenant(g, "entra", onlyUPN...)...).Credential, user.Email)
	agent.AuthIDJAG(g.IDJAG(harness.NewUser(), harness.AsTenant(g, "entra")...)).WantError(400, "missing_verified_email")
}

func TestLinkedSubjectNeedsNoAddress(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user, silent := g.Agent(t), harness.NewUser(), provider.Without("email", "email_verified")
		agent.AuthIDJAG(g.IDJAG(user, silent)).WantError(400, "missing_verified_email")
		agent.Verified(user)
		for _, reply := range inEachDialect(agent, g, user, silent) {
			want.ActsFor(t, agent, reply.AccessToken, user.Email)
		}
		agent.AuthIDJAG(g.IDJAG(user, silent, inTenant("other"))).WantError(400, "missing_verified_email")
	})
}

func TestPhoneNeverOverridesAnAddress(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, ada, bob, phone := g.Agent(t), harness.NewUser(), harness.NewUser(), harness.WithPhone(harness.NewPhone())
		agent.Verified(ada, phone...)
		want.ActsFor(t, agent, agent.Verified(bob, phone...).Credential, bob.Email)

		unreadable := provider.User{Subject: harness.NewUser().Subject, Email: `"bob ray"@example.com`}
		agent.AuthIDJAG(g.IDJAG(unreadable, phone...)).WantError(400, "missing_verified_email")
	})
}

func TestLinkByPhoneYieldsToALaterAddress(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, ada, number := g.Agent(t), harness.NewUser(), harness.NewPhone()
		phone, phoneOnly := harness.WithPhone(number), harness.WithPhone(number, provider.Without("email"))
		own := agent.Verified(ada, phone...).Credential

		carl := harness.NewUser()
		asAda := agent.Verified(carl, phoneOnly...).Credential
		want.ActsFor(t, agent, asAda, ada.Email)
		want.ActsFor(t, agent, agent.Verified(carl, phone...).Credential, carl.Email)
		want.Dead(t, agent, asAda)
		want.ActsFor(t, agent, own, ada.Email)

		// A subject that has shown Ada's address is Ada's, also once that changes.
		renamed := harness.NewUser()
		agent.Verified(renamed, phoneOnly...)
		agent.Verified(provider.User{Subject: renamed.Subject, Email: ada.Email})
		want.ActsFor(t, agent, agent.Verified(renamed).Credential, ada.Email)
	})
}

func TestUserKnownByPhoneGainsAnAddress(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user, number := g.Agent(t), harness.NewUser(), harness.NewPhone()
		userID := func(token string) string { return want.Alive(t, agent, token).Get("X-Agent-User-Id") }
		first := userID(agent.Verified(user, harness.WithPhone(number, provider.Without("email"))...).Credential)

		later := agent.Verified(user, harness.WithPhone(number)...).Credential
		want.ActsFor(t, agent, later, user.Email)
		want.Equal(t, "the user", userID(later), first)
		want.Equal(t, "the user who claims by that address", userID(agent.ClaimedKey(user.Email).Credential), first)
	})
}

func TestEd25519ByItsOwnName(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.TrustedProvider})
	g.Provider.Publish(provider.NewKey("Ed25519"))
	agent, user := g.Agent(t), harness.NewUser()
	token := agent.Verified(user).Credential
	want.ActsFor(t, agent, token, user.Email)
	agent.Logout(g.Provider.Logout(g.URL, user)).OK()
	want.Dead(t, agent, token)
}

func TestRevocationWithSeveralAudiencesHolds(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	for _, revoke := range revocationKinds {
		agent, user := g.Agent(t), harness.NewUser()
		token := agent.Verified(user).Credential
		revoke(agent, g, user, provider.Claim("aud", []string{"https://other.example", g.URL}))
		want.Dead(t, agent, token)
	}
}
