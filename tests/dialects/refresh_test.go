package dialects

import (
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestRevokingARefreshTokenEndsAllFromIt(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent := g.Agent(t)
		identity := agent.Refresh(agent.ClaimedByReadBack(harness.NewEmail()).Identity.RefreshToken.Value).OK().Identity
		token := agent.Token(identity.Assertion)
		want.Alive(t, agent, token)

		agent.Revoke(identity.RefreshToken.Value).OK()
		want.Dead(t, agent, token)
		agent.Exchange(identity.Assertion).WantError(400, "invalid_grant")
		agent.Refresh(identity.RefreshToken.Value).WantError(400, "invalid_refresh_token")
	})
}

func TestRacingRefreshesAllSucceed(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		spent := agent.ClaimedByReadBack(email).Identity.RefreshToken.Value
		for _, reply := range harness.Race(8, func() harness.Reply { return agent.Refresh(spent) }) {
			identity := reply.OK().Identity
			want.ActsFor(t, agent, agent.Token(identity.Assertion), email)
			agent.Refresh(identity.RefreshToken.Value).OK()
		}
	})
}

func TestRefreshTokensRotateAndLateReuseRevokes(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.Start(t, harness.Config{Store: store, Directive: harness.AllFlows + "ttl refresh_grace 1s"})
		agent, email := g.Agent(t), harness.NewEmail()
		claimed := agent.ClaimedByReadBack(email)
		spent := claimed.Identity.RefreshToken.Value
		second := agent.Refresh(spent).OK()
		spentAt := time.Now()
		want.Equal(t, "id", second.ID, claimed.ID)
		want.Equal(t, "type", second.Type, "refresh")
		want.Equal(t, "the token rotates", second.Identity.RefreshToken.Value != spent, true)
		wantRefreshableIdentity(t, second)
		token := agent.Token(second.Identity.Assertion)
		latest := agent.Refresh(second.Identity.RefreshToken.Value).OK().Identity
		want.ActsFor(t, agent, token, email)

		harness.SleepPast(spentAt.Add(time.Second))
		agent.Refresh(spent).WantError(400, "invalid_refresh_token")
		want.Dead(t, agent, token)
		agent.Exchange(latest.Assertion).WantError(400, "invalid_grant")
		agent.Refresh(latest.RefreshToken.Value).WantError(400, "invalid_refresh_token")
		g.AwaitEvent(t, claimed.ID, "registration.revoked")
	})
}
