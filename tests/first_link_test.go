package tests

import (
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// wantAgentAuthChallenge checks one of the two 401s that ask for the user.
func wantAgentAuthChallenge(t *testing.T, reply harness.Reply, code string) harness.Reply {
	t.Helper()
	reply.WantError(401, code)
	wantPrefix(t, "WWW-Authenticate", reply.Header.Get("WWW-Authenticate"), `AgentAuth error="`+code+`"`)
	return reply
}

// wantStepUp checks that every dialect asks for the owner's approval, and
// returns the answer of /agent/identity.
func wantStepUp(t *testing.T, g *harness.Gateway, tenant string, user provider.User) harness.Reply {
	t.Helper()
	agent, idjag := g.Agent(t), g.IDJAG(user, asTenant(g, tenant)...)
	exchangeAsClient(agent, g.IDJAG(user, asTenant(g, tenant, forClient)...)).WantError(400, "invalid_grant")
	launch := wantAgentAuthChallenge(t, agent.AuthIDJAG(idjag), "interaction_required")
	wantText(t, "the answer of /agent/auth", launch.Body, "/agent/identity")

	stepUp := wantAgentAuthChallenge(t, agent.IdentityIDJAG(idjag), "interaction_required")
	wantNoText(t, "the answer", stepUp.Body, "assertion_expires", `"identity"`, `"credential"`)
	return stepUp
}

func TestFirstLinkConfirmAll(t *testing.T) {
	t.Parallel()
	policySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		stepUp := wantStepUp(t, g, "all", user)
		wantEqual(t, "registration_type", stepUp.RegistrationType, "identity_assertion")
		wantCeremony(t, g, stepUp.Claim.Ceremony)
		wantNestedClaim(t, g, stepUp)
		wantNoStore(t, stepUp)
		agent.IdentityClaim(stepUp.ClaimToken, harness.NewEmail()).WantError(400, "")

		decision := g.Person(t, user.Email).Prove(stepUp.Claim.VerificationURI)
		wantText(t, "the page", decision.Text(), "Careful Agents")
		decision.Press(0, "user_code="+stepUp.Claim.UserCode).OK()

		polled := agent.Poll(stepUp.ClaimToken)
		wantTokenAnswer(t, polled, readWrite)
		wantExpiry(t, "assertion_expires", polled.AssertionExpires, time.Hour)
		wantActsFor(t, agent, polled.AccessToken, user.Email)
		wantEqual(t, "X-Agent-Status", wantAlive(t, agent, polled.AccessToken).Get("X-Agent-Status"), "verified")
	})
}

func TestApprovalLinksWithoutAPoll(t *testing.T) {
	t.Parallel()
	policySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		stepUp := wantStepUp(t, g, "all", user)
		g.Person(t, user.Email).Approve(stepUp.Claim.Ceremony)
		wantEqual(t, "registration_id", agent.Verified(user, asTenant(g, "all")...).RegistrationID, stepUp.RegistrationID)
		exchangeAsClient(agent, g.IDJAG(user, asTenant(g, "all", forClient)...)).OK()
	})
}

func TestStepUpByReadBackGivesNoRefreshToken(t *testing.T) {
	t.Parallel()
	policySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		claim := wantStepUp(t, g, "all", user).Claim
		completed := agent.AuthKitComplete(claim.Token, g.Person(t, user.Email).ReadBack(claim.Attempt)).OK()
		wantNoText(t, "the answer", completed.Body, "refresh_token")
		wantActsFor(t, agent, agent.Token(completed.Identity.Assertion), user.Email)
		agent.Verified(user, asTenant(g, "all")...)
	})
}

func TestFirstLinkConfirmExisting(t *testing.T) {
	t.Parallel()
	policySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, newcomer, owner := g.Agent(t), harness.NewUser(), harness.NewUser()
		for range 2 {
			agent.Verified(newcomer, asTenant(g, "existing")...)
		}

		agent.ClaimedKey(owner.Email)
		wantStepUp(t, g, "existing", owner)
		stillPending := wantStepUp(t, g, "existing", owner)
		g.Person(t, owner.Email).Refuse(stillPending.Claim.VerificationURI)
		agent.Poll(stillPending.ClaimToken).WantError(400, "access_denied")
		wantEqual(t, "status class after a refusal", agent.AuthIDJAG(g.IDJAG(owner, asTenant(g, "existing")...)).Status/100, 4)
	})
}

// The subject first names an account of its own, whose owner is glad to approve.
func TestApprovalCannotBeCarriedToAnotherAccount(t *testing.T) {
	t.Parallel()
	policySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		victim := provider.User{Subject: user.Subject, Email: harness.NewEmail()}
		first := wantStepUp(t, g, "all", user).Claim
		decision := g.Person(t, user.Email).Prove(first.VerificationURI)
		second := wantStepUp(t, g, "all", victim).Claim
		decision.Press(0, "user_code="+first.UserCode)
		decision.Press(0, "user_code="+second.UserCode)

		later := agent.AuthIDJAG(g.IDJAG(victim, asTenant(g, "all")...))
		for _, token := range []string{agent.Poll(first.Token).AccessToken, agent.Poll(second.Token).AccessToken, later.Credential} {
			wantNoText(t, "what the upstream got", agent.API("GET", "/things", token).Body, victim.Email)
		}
	})
}

func TestFirstLinkWithNobodyToAsk(t *testing.T) {
	t.Parallel()
	g := policySite.On(t, harness.Bolt)
	phoneOnly := asTenant(g, "all", withPhone(newPhone(), provider.Without("email"))...)
	g.Agent(t).IdentityIDJAG(g.IDJAG(harness.NewUser(), phoneOnly...)).WantError(403, "access_denied")
}

func TestMaxAuthAge(t *testing.T) {
	t.Parallel()
	g := policySite.On(t, harness.Bolt)
	signedIn := func(ago time.Duration) provider.Change { return provider.At("auth_time", -ago) }
	for name, c := range map[string]struct {
		tenant              string
		change              provider.Change
		atIdentity, atOther int // the max_age that is demanded, or 0
	}{
		"unset, recent":      {"other", signedIn(50 * time.Minute), 0, 0},
		"unset, old":         {"other", signedIn(2 * time.Hour), 3600, 0},
		"unset, absent":      {"other", provider.Without("auth_time"), 3600, 0},
		"set, recent":        {"recent", signedIn(time.Minute), 0, 0},
		"set, old":           {"recent", signedIn(10 * time.Minute), 300, 300},
		"set, absent":        {"recent", provider.Without("auth_time"), 300, 300},
		"set, in the future": {"recent", signedIn(-time.Hour), 300, 300},
		"off, absent":        {"ageless", provider.Without("auth_time"), 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			agent, user, changes := g.Agent(t), harness.NewUser(), asTenant(g, c.tenant, c.change)
			wantMaxAge(t, agent.IdentityIDJAG(g.IDJAG(user, changes...)), c.atIdentity)
			wantMaxAge(t, agent.AuthIDJAG(g.IDJAG(user, changes...)), c.atOther)
			enterprise := exchangeAsClient(agent, g.IDJAG(user, append(changes, forClient)...))
			wantEqual(t, "the token endpoint issues", enterprise.AccessToken != "", c.atOther == 0)
		})
	}
}

func wantMaxAge(t *testing.T, reply harness.Reply, maxAge int) {
	t.Helper()
	if maxAge == 0 {
		reply.OK()
		return
	}
	wantEqual(t, "max_age", wantAgentAuthChallenge(t, reply, "login_required").MaxAge, maxAge)
}
