package providers

import (
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// revocationKinds are the two ways in which a provider revokes.
var revocationKinds = map[string]func(harness.Agent, *harness.Gateway, provider.User, ...provider.Change){
	"logout token": func(agent harness.Agent, g *harness.Gateway, user provider.User, changes ...provider.Change) {
		agent.Logout(g.Provider.Logout(g.URL, user, changes...)).OK()
	},
	"security event": func(agent harness.Agent, g *harness.Gateway, user provider.User, changes ...provider.Change) {
		agent.Notify(g.Provider.Event(g.URL, user, changes...)).WantStatus(202)
	},
}

func TestProviderRevocationEndsEveryDialect(t *testing.T) {
	t.Parallel()
	harness.PolicySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		for kind, revoke := range revocationKinds {
			t.Run(kind, func(t *testing.T) {
				agent, user := g.Agent(t), harness.NewUser()
				assertion := agent.IdentityIDJAG(g.IDJAG(user)).OK().Assertion
				tokens := []string{
					agent.Verified(user).Credential,
					agent.Token(assertion),
					harness.ExchangeAsClient(agent, g.IDJAG(user, harness.ForClient)).OK().AccessToken,
				}
				unrelated := []string{
					agent.Verified(user, harness.AsTenant(g, "other")...).Credential,
					agent.Verified(provider.User{Subject: user.Subject + "-2", Email: user.Email}).Credential,
					agent.ClaimedKey(user.Email).Credential,
				}
				for _, token := range tokens {
					want.Alive(t, agent, token)
				}
				unspent := g.IDJAG(user)

				revoke(agent, g, user)
				want.Dead(t, agent, tokens...)
				agent.AuthIDJAG(unspent).WantError(400, "expired")

				want.ActsFor(t, agent, agent.Verified(user, harness.AfterRevocation).Credential, user.Email)
				want.Dead(t, agent, tokens...)
				agent.Exchange(assertion).WantError(400, "invalid_grant")
				for _, token := range unrelated {
					want.Alive(t, agent, token)
				}
			})
		}
	})
}

func TestProviderRevocationOfAnUnseenSubject(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		for _, revoke := range revocationKinds {
			agent, user := g.Agent(t), harness.NewUser()
			earlier := g.IDJAG(user)
			revoke(agent, g, user)
			// A straggler from before must not move the cut-off back.
			agent.Logout(g.Provider.Logout(g.URL, user, provider.At("iat", -time.Hour))).OK()
			agent.IdentityIDJAG(earlier).WantError(400, "expired")
			agent.Verified(user, harness.AfterRevocation)
		}
	})
}

func TestLogoutToken(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		want.Equal(t, "revoked for a stranger", agent.Logout(g.Provider.Logout(g.URL, harness.NewUser())).OK().Member("revoked"), "0")

		token := agent.Verified(user).Credential
		backChannel := provider.Object{"http://schemas.openid.net/event/backchannel-logout": provider.Object{}}
		logout := g.Provider.Logout(g.URL, user, provider.Claim("events", backChannel))
		want.Equal(t, "revoked", agent.PostForm("/agent/auth/revoke", "logout_token="+logout).OK().Revoked, 1)
		want.Dead(t, agent, token)

		fresh := agent.Verified(user, harness.AfterRevocation).Credential
		agent.Logout(logout).WantError(400, "replay_detected")
		want.Alive(t, agent, fresh)
	})
}

func TestSecurityEventHasNoSecondEffect(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		event := g.Provider.Event(g.URL, user)
		want.Equal(t, "the body", agent.Notify(event).WantStatus(202).Body, "")

		fresh := agent.Verified(user, harness.AfterRevocation).Credential
		agent.Notify(event).WantStatus(202)
		unknown := provider.Claim("events", provider.Object{"https://events.example/unknown": provider.Object{}})
		agent.Notify(g.Provider.Event(g.URL, user, unknown, provider.At("iat", 5*time.Second))).WantStatus(202)
		want.Alive(t, agent, fresh)
	})
}

func TestBadRevocationTokensRevokeNothing(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	user := harness.NewUser()
	token := g.Agent(t).Verified(user).Credential
	// An empty code stands for any of the endpoint's own.
	for name, c := range map[string]struct {
		change        provider.Change
		logout, event string
	}{
		"no typ":          {provider.Header("typ", nil), "invalid_request", "invalid_request"},
		"no sub":          {provider.Without("sub"), "invalid_request", "invalid_request"},
		"no jti":          {provider.Without("jti"), "invalid_request", "invalid_request"},
		"no iat":          {provider.Without("iat"), "invalid_request", "invalid_request"},
		"no events":       {provider.Without("events"), "invalid_request", "invalid_request"},
		"from the future": {provider.At("iat", time.Hour), "invalid_request", "invalid_request"},
		"over a day old":  {provider.At("iat", -25*time.Hour), "", ""},
		"foreign iss":     {provider.Claim("iss", g.Provider.Issuer+"/x"), "invalid_issuer", "invalid_issuer"},
		"foreign aud":     {provider.Claim("aud", "https://other.example"), "invalid_audience", "invalid_audience"},
		"foreign key":     {provider.SignedBy(provider.NewKey("ES256")), "invalid_signature", ""},
	} {
		t.Run(name, func(t *testing.T) {
			agent := g.Agent(t)
			agent.Logout(g.Provider.Logout(g.URL, user, c.change)).WantError(400, c.logout)
			want.EventRefused(t, agent.Notify(g.Provider.Event(g.URL, user, c.change)), c.event)
			want.Alive(t, agent, token)
		})
	}
}
