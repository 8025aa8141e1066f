package consent

import (
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestASubjectThatCanComeBackUnaskedIsListed(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		id := agent.Verified(user).RegistrationID
		agent.Logout(g.Provider.Logout(g.URL, user, provider.Claim("iat", time.Now().Unix()-30))).OK()

		page := signInToConnections(t, g, user.Email)
		want.Text(t, "the connections page", page.Text(), id)
		want.NoText(t, "the page after Revoke", page.Press(0).OK().Text(), id)
		agent.IdentityIDJAG(g.IDJAG(user)).WantError(401, "interaction_required")
	})
}

func TestARightCodeCountsAfterItsIDJAGHasRunOut(t *testing.T) {
	t.Parallel()
	g := harness.StartShortLived(t, harness.Bolt, "access_token")
	agent, user, tenant := g.Agent(t), harness.NewUser(), harness.AsTenant(g, "all")
	claim := agent.IdentityIDJAG(g.IDJAG(user, tenant...)).WantError(401, "interaction_required").Claim
	accepted := time.Now()
	code := g.Person(t, user.Email).ReadBack(claim.Attempt)
	harness.SleepPast(accepted.Add(harness.ShortLife - time.Second))

	identity := agent.AuthKitComplete(claim.Token, code).OK().Identity
	if time.Until(identity.ExpiresAt) > harness.ShortLife {
		t.Errorf("the assertion lasts until %v, longer than ttl access_token", identity.ExpiresAt)
	}
	want.ActsFor(t, agent, agent.Token(identity.Assertion), user.Email)
	agent.Verified(user, tenant...)
}

func TestClaimingARevokedKeyYieldsAnother(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		registered := agent.AuthAnonymous().OK()
		agent.Revoke(registered.Credential).OK()
		agent.AuthClaim(registered.ClaimToken, email).OK()
		want.ActsFor(t, agent, agent.AuthComplete(registered.ClaimToken, g.Mail.Next(t, email).Code()).OK().Credential, email)
		want.Dead(t, agent, registered.Credential)
	})
}

func TestAClaimedRegistrationEndsWithItsLastCredential(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.StartShortLived(t, store, "claimed_assertion")
		agent := g.Agent(t)
		kept, dropped := agent.ClaimedKey(harness.NewEmail()), agent.ClaimedKey(harness.NewEmail())
		agent.Revoke(dropped.Credential).OK()
		g.AwaitEvent(t, dropped.RegistrationID, "registration.expired")
		want.Equal(t, "status", g.Operator(t).Object("show", dropped.RegistrationID).Status, "expired")
		want.Alive(t, agent, kept.Credential)
	})
}

func TestAMistypedAddressGetsTheUsualAnswer(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows})
	g.Mail.SetMode(harness.KnowNoMailbox)
	agent, person := g.Agent(t), g.Person(t, harness.NewEmail())
	agent.AuthEmail(person.Email).OK()
	person.Open(agent.IdentityEmail(person.Email).OK().Claim.VerificationURI).Press(0).OK()
	person.Open("/agent/connections").Press(0, "email="+person.Email).OK()
	want.Equal(t, "mails", g.Mail.Count(person.Email), 0)
	want.Text(t, "the log", g.Log(t), "550")
	want.NoText(t, "the log", g.Log(t), "answering 503")
}

func TestASubjectAsksForMoreAndKeepsWhatItHasMeanwhile(t *testing.T) {
	t.Parallel()
	harness.PolicySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email, tenant := g.Agent(t), harness.NewEmail(), harness.AsTenant(g, "all")
		user := provider.User{Subject: email, Email: email}
		reader, _ := ways["step-up"](t, g, email, harness.JSON{"scope": "api.read", "client_name": "Reader"})
		asking := harness.JSON{"type": "identity_assertion", "assertion_type": harness.TypeIDJAG, "scope": "api.write", "client_name": "Writer"}

		refused := register(t, g, "/agent/auth", asking, harness.JSON{"assertion": g.IDJAG(user, tenant...)})
		want.Text(t, "the cure", refused.WantError(400, "invalid_scope").Message, "/agent/identity")
		claim := register(t, g, "/agent/identity", asking, harness.JSON{"assertion": g.IDJAG(user, tenant...)}).WantError(401, "interaction_required").Claim
		want.ReadOnly(t, agent, reader)
		want.ReadOnly(t, agent, agent.Verified(user, tenant...).Credential)
		want.Text(t, "list", g.Operator(t).Run("list", "--user", email), `"Reader"`)

		typeAndPoll(t, g, email, claim)
		want.Dead(t, agent, reader)
		both := agent.Verified(user, tenant...)
		wantHolds(t, g, both.Credential, both.Scopes.Granted, harness.ReadWrite)
	})
}

func TestAClaimWithNothingLeftToGrantEnds(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows})
	agent, email := g.Agent(t), harness.NewEmail()
	claim := agent.Post("/agent/identity", harness.JSON{"type": "service_auth", "login_hint": email, "scope": "api.write"}).OK().Claim
	g.Reload(t, harness.Config{Directive: harness.AllFlows + "grant api.read"})
	want.Equal(t, "the page's status", g.Person(t, email).Open(claim.VerificationURI).Status, 410)
	want.Text(t, "the cure", agent.Poll(claim.Token).WantError(400, "expired_token").Message, "api.read")
}
