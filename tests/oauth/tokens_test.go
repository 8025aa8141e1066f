package oauth

import (
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestCodeIsBoundToWhatAskedForIt(t *testing.T) {
	t.Parallel()
	site.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent := g.Agent(t)
		client := agent.OAuthClient("desk")
		for parameter, code := range map[string]string{
			"client_id=" + agent.RegisterClient(nil).ID:  "invalid_grant",
			"code_verifier=" + oauth2.GenerateVerifier(): "invalid_grant",
			"code_verifier=":                           "",
			"redirect_uri=editor://desk/callback":      "invalid_grant",
			"redirect_uri=http://127.0.0.1:1/callback": "invalid_grant",
			"resource=https://other.example":           "invalid_target",
		} {
			client.Redeem(client.Approved(harness.NewEmail(), "resource="+g.URL+"/mcp"), parameter).WantError(400, code)
		}
		approved := client.Approved(harness.NewEmail())
		want.Dead(t, agent, approved.Code)
		client.Refresh(approved.Code).WantError(400, "invalid_grant")
	})
}

func TestReuseOfACodeEndsWhatItGave(t *testing.T) {
	t.Parallel()
	site.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		client := agent.OAuthClient("desk")
		unrelated, approved := client.SignIn(email), client.Approved(email)
		first := client.Redeem(approved).Tokens()
		second := client.Refresh(first.RefreshToken).Tokens()

		client.Redeem(approved).WantError(400, "invalid_grant")
		want.Dead(t, agent, first.AccessToken, second.AccessToken)
		client.Refresh(second.RefreshToken).WantError(400, "invalid_grant")
		want.Alive(t, agent, unrelated.AccessToken)

		raced := client.Approved(email)
		want.Equal(t, "redemptions of one code", harness.AtOnce(t, 8, func() harness.Reply { return client.Redeem(raced) })[200], 1)
	})
}

func TestScopeAndResourceOfARequest(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{PublicURL: "https://notes.example.com", Directive: unlimitedSite})
	agent := g.Agent(t)
	client := agent.OAuthClient("desk")
	for scope, granted := range map[string]string{
		"": "api.read api.write", "openid offline_access": "api.read api.write", "api.read offline_access unknown": "api.read",
	} {
		want.Equal(t, "the grant for "+scope, client.SignIn(harness.NewEmail(), "scope="+scope, "prompt=consent").Scope, granted)
	}
	for resource, statusElsewhere := range map[string]int{
		"": 200, g.URL: 200, g.URL + "/": 200, g.URL + "/mcp": 401, g.URL + "/mcp/": 401, "https://NOTES.Example.com/mcp": 401,
	} {
		first := client.Redeem(client.Approved(harness.NewEmail(), "resource="+resource), "resource="+resource).Tokens()
		second := client.Refresh(first.RefreshToken).Tokens()
		third := client.Refresh(second.RefreshToken, "resource="+resource).Tokens()
		for _, tokens := range []harness.Tokens{first, second, third} {
			agent.API("GET", "/mcp", tokens.AccessToken).Echo()
			agent.API("GET", "/notes", tokens.AccessToken).WantStatus(statusElsewhere)
		}
	}
}

func TestRefreshTokenIsOnlyForItsClientAndEndpoint(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.Start(t, harness.Config{Store: store, Directive: unlimitedSite + "verified_email\nttl refresh_grace 1s"})
		agent, email := g.Agent(t), harness.NewEmail()
		client, stranger := agent.RegisterClient(nil), agent.RegisterClient(nil)
		first := client.SignIn(email)
		want.Dead(t, agent, first.RefreshToken)
		agent.Refresh(first.RefreshToken).WantError(400, "invalid_refresh_token")
		client.Refresh(first.AccessToken).WantError(400, "invalid_grant")
		client.Refresh(agent.ClaimedByReadBack(email).Identity.RefreshToken.Value).WantError(400, "invalid_grant")

		// Another client spends nothing, and revokes nothing.
		stranger.Refresh(first.RefreshToken).WantError(400, "invalid_grant")
		harness.SleepPast(time.Now())
		second := client.Refresh(first.RefreshToken).Tokens()
		harness.SleepPast(time.Now())
		stranger.Refresh(first.RefreshToken).WantError(400, "invalid_grant")
		want.ActsFor(t, agent, second.AccessToken, email)

		client.Refresh(first.RefreshToken).WantError(400, "invalid_grant")
		want.Dead(t, agent, first.AccessToken, second.AccessToken)
		client.Refresh(second.RefreshToken).WantError(400, "invalid_grant")
	})
}

func TestRemovingAClientOrTheFlowEndsItsGrants(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: unlimitedSite})
	agent := g.Agent(t)
	desk := agent.OAuthClient("desk")
	configured, registered := desk.SignIn(harness.NewEmail()), agent.RegisterClient(nil).SignIn(harness.NewEmail())

	g.Reload(t, harness.Config{Directive: harness.CodeFlow})
	desk.Refresh(configured.RefreshToken).WantError(401, "invalid_client")
	want.Alive(t, agent, registered.AccessToken)

	g.Reload(t, harness.Config{Directive: harness.AllFlows})
	want.Dead(t, agent, configured.AccessToken, registered.AccessToken)
}

func TestRacingRefreshesAllWork(t *testing.T) {
	t.Parallel()
	site.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent := g.Agent(t)
		client := agent.OAuthClient("desk")
		spent := client.SignIn(harness.NewEmail()).RefreshToken
		first := client.Refresh(spent).Tokens()
		want.Equal(t, "a rotated token", first.RefreshToken != spent, true)
		want.Equal(t, "repeats that work", harness.AtOnce(t, 4, func() harness.Reply { return client.Refresh(spent) })[200], 4)
		want.Alive(t, agent, first.AccessToken)
		client.Refresh(first.RefreshToken).Tokens()
	})
}

func TestGrantIsAnOrdinaryRegistration(t *testing.T) {
	t.Parallel()
	site.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, operator := g.Agent(t), g.Operator(t)
		client := agent.RegisterClient(nil)
		for way, revoke := range map[string]func(email, id string, tokens harness.Tokens){
			"client": func(_, _ string, tokens harness.Tokens) {
				client.Post("/oauth2/revoke", "token="+tokens.RefreshToken).OK()
			},
			"operator": func(_, id string, _ harness.Tokens) { operator.Run("revoke", id) },
			"person": func(email, _ string, _ harness.Tokens) {
				person := g.Person(t, email)
				person.Open("/agent/connections").Press(0, "email="+email).OK()
				list := person.OpenMail().OK()
				want.Text(t, "the list", list.Text(), "Desk Assistant")
				list.Press(0).OK()
			},
		} {
			email := harness.NewEmail()
			tokens := client.SignIn(email)
			listed := operator.Object("list", "--user", email)
			want.Equal(t, "status", listed.Status, "claimed")
			want.Text(t, "the event", g.AwaitEvent(t, listed.RegistrationID, "token.issued").Line, `"dialect":"oauth"`, email)

			revoke(email, listed.RegistrationID, tokens)
			want.Dead(t, agent, tokens.AccessToken)
			want.Equal(t, "a refresh after the "+way+" revoked", client.Refresh(tokens.RefreshToken).Error, "invalid_grant")
			want.NoText(t, "the log", g.Log(t), tokens.AccessToken, tokens.RefreshToken)
			want.ActsFor(t, agent, client.SignIn(email).AccessToken, email)
		}
	})
}

func TestNeighboursFailuresRefuseNoValidRequest(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: limitedSite})
	agent := g.Agent(t)
	client := agent.RegisterClient(nil)
	tokens := client.SignIn(harness.NewEmail())
	throttled := false
	for range 200 {
		throttled = client.Refresh("agr_wrong").Status == 429 || throttled
		agent.OAuthClient("hosted").Refresh("agr_wrong", "client_secret=wrong")
		agent.Post(harness.RegisterPath, nil)
	}
	want.Equal(t, "failures are throttled", throttled, true)

	client.Refresh(tokens.RefreshToken).Tokens()
	for _, client := range everyClient(agent, g) {
		client.SignIn(harness.NewEmail())
	}
}
