package people

import (
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

const adaReplaced = harness.OnlyGraceListed + "ada@example.com,3,Successor\n"

func startWithBothListed(t *testing.T, store harness.Store) *harness.Gateway {
	config := harness.WithUsersFile(harness.BothListed)
	config.Store = store
	return harness.Start(t, config)
}

func awaitAPIStatus(t *testing.T, agent harness.Agent, token string, status int) {
	t.Helper()
	harness.Eventually(t, "the API's answer to change", func() bool { return agent.API("GET", "/things", token).Status == status })
}

func TestUnknownUsersAreRejectedInEveryDialect(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.WithUsersFile(harness.BothListed, harness.ClientLine))
	agent, stranger := g.Agent(t), harness.NewUser()
	agent.AuthIDJAG(g.IDJAG(stranger)).WantError(403, "access_denied")
	agent.IdentityIDJAG(g.IDJAG(stranger)).WantError(403, "access_denied")
	if reply := harness.ExchangeAsClient(agent, g.IDJAG(stranger, harness.ForClient)); reply.Error == "" || reply.AccessToken != "" {
		t.Errorf("the token endpoint: want a refusal, got %s", reply.Body)
	}

	// A start succeeds, or it would tell who has an account.
	anonymous := agent.AuthAnonymous().OK()
	agent.AuthClaim(anonymous.ClaimToken, stranger.Email).OK()
	agent.AuthComplete(anonymous.ClaimToken, g.Mail.Next(t, stranger.Email).Code()).WantError(403, "access_denied")
	want.ReadOnly(t, agent, anonymous.Credential)

	person := g.Person(t, stranger.Email)
	typed := agent.IdentityEmail(stranger.Email).OK()
	page := person.Prove(typed.Claim.VerificationURI).Press(0, "user_code="+typed.Claim.UserCode)
	want.Equal(t, "approving in v0.6", page.Status, 403)
	want.Text(t, "the page", page.Text(), "no account")
	agent.Poll(typed.ClaimToken).WantError(400, "")

	readBack := agent.IdentityEmail(stranger.Email).OK().Claim
	if page = person.Prove(readBack.Attempt.VerificationURI).Press(0); page.Status != 403 {
		agent.AuthKitComplete(readBack.Token, page.WantCode()).WantError(403, "access_denied")
	}
}

func TestUnknownUsersCreateAdmitsThemWithoutAttributes(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.WithUsersFile(harness.BothListed, "unknown_users create"))
	agent := g.Agent(t)
	upstream := want.Alive(t, agent, agent.Verified(harness.NewUser()).Credential)
	want.Prefix(t, "X-Agent-User-Id", upstream.Get("X-Agent-User-Id"), "usr_")
	want.Set(t, "X-Name", upstream.Values("X-Name"), nil)
	want.Equal(t, "a listed user's id", want.Alive(t, agent, agent.Verified(harness.ListedAda).Credential).Get("X-Agent-User-Id"), "1")
}

func TestUsersWhoLeaveAreSuspendedUntilTheyReturn(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := startWithBothListed(t, store)
		agent := g.Agent(t)
		typed, readBack := agent.ClaimedByTyping(harness.ListedAda.Email), agent.ClaimedByReadBack(harness.ListedAda.Email).Identity
		tokens := []string{agent.ClaimedKey(harness.ListedAda.Email).Credential, agent.Verified(harness.ListedAda).Credential, typed.AccessToken}
		colleague := agent.Verified(harness.ListedGrace).Credential
		want.Alive(t, agent, tokens[0])

		g.WriteFile(t, harness.UsersCSV, harness.OnlyGraceListed)
		awaitAPIStatus(t, agent, tokens[0], 403)
		g.Restart(t)
		for _, token := range tokens {
			agent.API("GET", "/things", token).WantError(403, "access_denied")
		}
		agent.AuthIDJAG(g.IDJAG(harness.ListedAda)).WantError(403, "access_denied")
		for _, reply := range []harness.Reply{agent.Exchange(typed.Assertion), agent.Refresh(readBack.RefreshToken.Value)} {
			if reply.Error == "" {
				t.Errorf("renewing while suspended: want a refusal, got %s", reply.Body)
			}
		}
		want.ActsFor(t, agent, colleague, harness.ListedGrace.Email)

		g.WriteFile(t, harness.UsersCSV, harness.BothListed)
		awaitAPIStatus(t, agent, tokens[0], 200)
		refreshed := agent.Refresh(readBack.RefreshToken.Value).OK().Identity
		for _, token := range append(tokens, agent.Token(typed.Assertion), agent.Token(refreshed.Assertion)) {
			want.ActsFor(t, agent, token, harness.ListedAda.Email)
		}
		want.Text(t, "the audit log", g.Log(t), "user.suspended", "user.resumed")
	})
}

func TestUsersWhoseAddressGetsAnotherIDLoseTheirAgentsForGood(t *testing.T) {
	t.Parallel()
	for name, replace := range map[string]func(t *testing.T, g *harness.Gateway, key harness.Reply){
		"after leaving": func(t *testing.T, g *harness.Gateway, key harness.Reply) {
			g.WriteFile(t, harness.UsersCSV, harness.OnlyGraceListed)
			awaitAPIStatus(t, g.Agent(t), key.Credential, 403)
			g.WriteFile(t, harness.UsersCSV, adaReplaced)
			awaitAPIStatus(t, g.Agent(t), key.Credential, 401)
		},
		"while the agents are idle": func(t *testing.T, g *harness.Gateway, key harness.Reply) {
			g.WriteFile(t, harness.UsersCSV, adaReplaced)
			g.AwaitEvent(t, key.RegistrationID, "registration.revoked")
		},
		"while the gateway is stopped": func(t *testing.T, g *harness.Gateway, key harness.Reply) {
			g.Stop(t)
			g.WriteFile(t, harness.UsersCSV, adaReplaced)
			g.Launch(t)
			want.Dead(t, g.Agent(t), key.Credential)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			harness.EachStore(t, func(t *testing.T, store harness.Store) {
				g := startWithBothListed(t, store)
				agent := g.Agent(t)
				key, typed, verified := agent.ClaimedKey(harness.ListedAda.Email), agent.ClaimedByTyping(harness.ListedAda.Email), agent.Verified(harness.ListedAda)
				colleague := agent.Verified(harness.ListedGrace).Credential
				want.Alive(t, agent, key.Credential)

				replace(t, g, key)
				successor := agent.Verified(provider.User{Subject: "successor", Email: harness.ListedAda.Email}).Credential
				want.Equal(t, "the successor's id", want.Alive(t, agent, successor).Get("X-Agent-User-Id"), "3")

				g.WriteFile(t, harness.UsersCSV, harness.BothListed)
				awaitAPIStatus(t, agent, successor, 401)
				want.Dead(t, agent, key.Credential, typed.AccessToken, verified.Credential)
				agent.Exchange(typed.Assertion).WantError(400, "invalid_grant")
				want.ActsFor(t, agent, colleague, harness.ListedGrace.Email)
			})
		})
	}
}
