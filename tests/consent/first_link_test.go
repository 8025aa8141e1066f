package consent

import (
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestFirstLinkConfirmAll(t *testing.T) {
	t.Parallel()
	harness.PolicySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		stepUp := want.StepUp(t, g, "all", user)
		want.Equal(t, "registration_type", stepUp.RegistrationType, "identity_assertion")
		want.Ceremony(t, g, stepUp.Claim.Ceremony)
		want.NestedClaim(t, g, stepUp)
		want.NoStore(t, stepUp)
		agent.IdentityClaim(stepUp.ClaimToken, harness.NewEmail()).WantError(400, "")

		decision := g.Person(t, user.Email).Prove(stepUp.Claim.VerificationURI)
		want.Text(t, "the page", decision.Text(), "Careful Agents")
		decision.Press(0, "user_code="+stepUp.Claim.UserCode).OK()

		polled := agent.Poll(stepUp.ClaimToken)
		want.TokenAnswer(t, polled, harness.ReadWrite)
		want.Expiry(t, "assertion_expires", polled.AssertionExpires, time.Hour)
		want.ActsFor(t, agent, polled.AccessToken, user.Email)
		want.Equal(t, "X-Agent-Status", want.Alive(t, agent, polled.AccessToken).Get("X-Agent-Status"), "verified")
	})
}

func TestApprovalLinksWithoutAPoll(t *testing.T) {
	t.Parallel()
	harness.PolicySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		stepUp := want.StepUp(t, g, "all", user)
		g.Person(t, user.Email).Approve(stepUp.Claim.Ceremony)
		want.Equal(t, "registration_id", agent.Verified(user, harness.AsTenant(g, "all")...).RegistrationID, stepUp.RegistrationID)
		harness.ExchangeAsClient(agent, g.IDJAG(user, harness.AsTenant(g, "all", harness.ForClient)...)).OK()
	})
}

func TestStepUpByReadBackGivesNoRefreshToken(t *testing.T) {
	t.Parallel()
	harness.PolicySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		claim := want.StepUp(t, g, "all", user).Claim
		completed := agent.AuthKitComplete(claim.Token, g.Person(t, user.Email).ReadBack(claim.Attempt)).OK()
		want.NoText(t, "the answer", completed.Body, "refresh_token")
		want.ActsFor(t, agent, agent.Token(completed.Identity.Assertion), user.Email)
		agent.Verified(user, harness.AsTenant(g, "all")...)
	})
}

func TestFirstLinkConfirmExisting(t *testing.T) {
	t.Parallel()
	harness.PolicySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, newcomer, owner := g.Agent(t), harness.NewUser(), harness.NewUser()
		for range 2 {
			agent.Verified(newcomer, harness.AsTenant(g, "existing")...)
		}

		agent.ClaimedKey(owner.Email)
		want.StepUp(t, g, "existing", owner)
		stillPending := want.StepUp(t, g, "existing", owner)
		g.Person(t, owner.Email).Refuse(stillPending.Claim.VerificationURI)
		agent.Poll(stillPending.ClaimToken).WantError(400, "access_denied")
		want.Equal(t, "status class after a refusal", agent.AuthIDJAG(g.IDJAG(owner, harness.AsTenant(g, "existing")...)).Status/100, 4)
	})
}

// The subject first names an account of its own, whose owner is glad to approve.
func TestApprovalCannotBeCarriedToAnotherAccount(t *testing.T) {
	t.Parallel()
	harness.PolicySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		victim := provider.User{Subject: user.Subject, Email: harness.NewEmail()}
		first := want.StepUp(t, g, "all", user).Claim
		decision := g.Person(t, user.Email).Prove(first.VerificationURI)
		second := want.StepUp(t, g, "all", victim).Claim
		decision.Press(0, "user_code="+first.UserCode)
		decision.Press(0, "user_code="+second.UserCode)

		later := agent.AuthIDJAG(g.IDJAG(victim, harness.AsTenant(g, "all")...))
		for _, token := range []string{agent.Poll(first.Token).AccessToken, agent.Poll(second.Token).AccessToken, later.Credential} {
			want.NoText(t, "what the upstream got", agent.API("GET", "/things", token).Body, victim.Email)
		}
	})
}

func TestFirstLinkWithNobodyToAsk(t *testing.T) {
	t.Parallel()
	g := harness.PolicySite.On(t, harness.Bolt)
	phoneOnly := harness.AsTenant(g, "all", harness.WithPhone(harness.NewPhone(), provider.Without("email"))...)
	g.Agent(t).IdentityIDJAG(g.IDJAG(harness.NewUser(), phoneOnly...)).WantError(403, "access_denied")
}

func TestMaxAuthAge(t *testing.T) {
	t.Parallel()
	g := harness.PolicySite.On(t, harness.Bolt)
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
			agent, user, changes := g.Agent(t), harness.NewUser(), harness.AsTenant(g, c.tenant, c.change)
			wantMaxAge(t, agent.IdentityIDJAG(g.IDJAG(user, changes...)), c.atIdentity)
			wantMaxAge(t, agent.AuthIDJAG(g.IDJAG(user, changes...)), c.atOther)
			enterprise := harness.ExchangeAsClient(agent, g.IDJAG(user, append(changes, harness.ForClient)...))
			want.Equal(t, "the token endpoint issues", enterprise.AccessToken != "", c.atOther == 0)
		})
	}
}

func wantMaxAge(t *testing.T, reply harness.Reply, maxAge int) {
	t.Helper()
	if maxAge == 0 {
		reply.OK()
		return
	}
	want.Equal(t, "max_age", want.AgentAuthChallenge(t, reply, "login_required").MaxAge, maxAge)
}
