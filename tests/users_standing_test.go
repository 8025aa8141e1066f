package tests

import (
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const (
	onlyGraceListed = "email,id,name\ngrace@example.com,2,Grace\n"
	bothListed      = onlyGraceListed + "ada@example.com,1,Ada\n"
	adaReplaced     = onlyGraceListed + "ada@example.com,3,Successor\n"
)

func startWithBothListed(t *testing.T, store harness.Store) *harness.Gateway {
	config := withUsersFile(bothListed)
	config.Store = store
	return harness.Start(t, config)
}

func awaitAPIStatus(t *testing.T, agent harness.Agent, token string, status int) {
	t.Helper()
	harness.Eventually(t, "the API's answer to change", func() bool { return agent.API("GET", "/things", token).Status == status })
}

func TestUnknownUsersAreRejectedInEveryDialect(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, withUsersFile(bothListed, clientLine))
	agent, stranger := g.Agent(t), harness.NewUser()
	agent.AuthIDJAG(g.IDJAG(stranger)).WantError(403, "access_denied")
	agent.IdentityIDJAG(g.IDJAG(stranger)).WantError(403, "access_denied")
	if reply := exchangeAsClient(agent, g.IDJAG(stranger, forClient)); reply.Error == "" || reply.AccessToken != "" {
		t.Errorf("the token endpoint: want a refusal, got %s", reply.Body)
	}

	// A start succeeds, or it would tell who has an account.
	anonymous := agent.AuthAnonymous().OK()
	agent.AuthClaim(anonymous.ClaimToken, stranger.Email).OK()
	agent.AuthComplete(anonymous.ClaimToken, g.Mail.Next(t, stranger.Email).Code()).WantError(403, "access_denied")
	wantReadOnly(t, agent, anonymous.Credential)

	person := g.Person(t, stranger.Email)
	typed := agent.IdentityEmail(stranger.Email).OK()
	page := person.Prove(typed.Claim.VerificationURI).Press(0, "user_code="+typed.Claim.UserCode)
	wantEqual(t, "approving in v0.6", page.Status, 403)
	wantText(t, "the page", page.Text(), "no account")
	agent.Poll(typed.ClaimToken).WantError(400, "")

	readBack := agent.IdentityEmail(stranger.Email).OK().Claim
	if page = person.Prove(readBack.Attempt.VerificationURI).Press(0); page.Status != 403 {
		agent.AuthKitComplete(readBack.Token, page.WantCode()).WantError(403, "access_denied")
	}
}

func TestUnknownUsersCreateAdmitsThemWithoutAttributes(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, withUsersFile(bothListed, "unknown_users create"))
	agent := g.Agent(t)
	upstream := wantAlive(t, agent, agent.Verified(harness.NewUser()).Credential)
	wantPrefix(t, "X-Agent-User-Id", upstream.Get("X-Agent-User-Id"), "usr_")
	wantSet(t, "X-Name", upstream.Values("X-Name"), nil)
	wantEqual(t, "a listed user's id", wantAlive(t, agent, agent.Verified(listedAda).Credential).Get("X-Agent-User-Id"), "1")
}

func TestUsersWhoLeaveAreSuspendedUntilTheyReturn(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := startWithBothListed(t, store)
		agent := g.Agent(t)
		typed, readBack := agent.ClaimedByTyping(listedAda.Email), agent.ClaimedByReadBack(listedAda.Email).Identity
		tokens := []string{agent.ClaimedKey(listedAda.Email).Credential, agent.Verified(listedAda).Credential, typed.AccessToken}
		colleague := agent.Verified(listedGrace).Credential
		wantAlive(t, agent, tokens[0])

		g.WriteFile(t, usersCSV, onlyGraceListed)
		awaitAPIStatus(t, agent, tokens[0], 403)
		g.Restart(t)
		for _, token := range tokens {
			agent.API("GET", "/things", token).WantError(403, "access_denied")
		}
		agent.AuthIDJAG(g.IDJAG(listedAda)).WantError(403, "access_denied")
		for _, reply := range []harness.Reply{agent.Exchange(typed.Assertion), agent.Refresh(readBack.RefreshToken.Value)} {
			if reply.Error == "" {
				t.Errorf("renewing while suspended: want a refusal, got %s", reply.Body)
			}
		}
		wantActsFor(t, agent, colleague, listedGrace.Email)

		g.WriteFile(t, usersCSV, bothListed)
		awaitAPIStatus(t, agent, tokens[0], 200)
		refreshed := agent.Refresh(readBack.RefreshToken.Value).OK().Identity
		for _, token := range append(tokens, agent.Token(typed.Assertion), agent.Token(refreshed.Assertion)) {
			wantActsFor(t, agent, token, listedAda.Email)
		}
		wantText(t, "the audit log", g.Log(t), "user.suspended", "user.resumed")
	})
}

func TestUsersWhoseAddressGetsAnotherIDLoseTheirAgentsForGood(t *testing.T) {
	t.Parallel()
	for name, replace := range map[string]func(t *testing.T, g *harness.Gateway, key harness.Reply){
		"after leaving": func(t *testing.T, g *harness.Gateway, key harness.Reply) {
			g.WriteFile(t, usersCSV, onlyGraceListed)
			awaitAPIStatus(t, g.Agent(t), key.Credential, 403)
			g.WriteFile(t, usersCSV, adaReplaced)
			awaitAPIStatus(t, g.Agent(t), key.Credential, 401)
		},
		"while the agents are idle": func(t *testing.T, g *harness.Gateway, key harness.Reply) {
			g.WriteFile(t, usersCSV, adaReplaced)
			g.AwaitEvent(t, key.RegistrationID, "registration.revoked")
		},
		"while the gateway is stopped": func(t *testing.T, g *harness.Gateway, key harness.Reply) {
			g.Stop(t)
			g.WriteFile(t, usersCSV, adaReplaced)
			g.Launch(t)
			wantDead(t, g.Agent(t), key.Credential)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			harness.EachStore(t, func(t *testing.T, store harness.Store) {
				g := startWithBothListed(t, store)
				agent := g.Agent(t)
				key, typed, verified := agent.ClaimedKey(listedAda.Email), agent.ClaimedByTyping(listedAda.Email), agent.Verified(listedAda)
				colleague := agent.Verified(listedGrace).Credential
				wantAlive(t, agent, key.Credential)

				replace(t, g, key)
				successor := agent.Verified(provider.User{Subject: "successor", Email: listedAda.Email}).Credential
				wantEqual(t, "the successor's id", wantAlive(t, agent, successor).Get("X-Agent-User-Id"), "3")

				g.WriteFile(t, usersCSV, bothListed)
				awaitAPIStatus(t, agent, successor, 401)
				wantDead(t, agent, key.Credential, typed.AccessToken, verified.Credential)
				agent.Exchange(typed.Assertion).WantError(400, "invalid_grant")
				wantActsFor(t, agent, colleague, listedGrace.Email)
			})
		})
	}
}
