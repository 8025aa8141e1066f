package providers

import (
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func inTenant(name string) provider.Change { return provider.Claim("tenant", name) }

// namesakes returns two people with one sub.
func namesakes() (ada, bob provider.User) {
	ada = harness.NewUser()
	return ada, provider.User{Subject: ada.Subject, Email: harness.NewEmail()}
}

func TestSameSubInAnotherTenantIsSomeoneElse(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent := g.Agent(t)
		ada, bob := namesakes()
		first := agent.Verified(ada, inTenant("acme"))
		for _, reply := range inEachDialect(agent, g, bob, inTenant("globex")) {
			want.ActsFor(t, agent, reply.AccessToken, bob.Email)
		}
		want.ActsFor(t, agent, agent.Verified(bob).Credential, bob.Email)
		want.ActsFor(t, agent, first.Credential, ada.Email)
		want.Equal(t, "registration_id", agent.Verified(ada, inTenant("acme")).RegistrationID, first.RegistrationID)
	})
}

func TestStoredSubjectPassesToTheTenantWithItsAddress(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent := g.Agent(t)
		ada, bob := namesakes()
		stored := agent.Verified(ada)
		want.ActsFor(t, agent, agent.Verified(bob, inTenant("globex")).Credential, bob.Email)
		agent.AuthIDJAG(g.IDJAG(ada, inTenant("initech"), provider.Claim("email_verified", false))).WantError(400, "missing_verified_email")

		want.Equal(t, "registration_id", agent.Verified(ada, inTenant("acme")).RegistrationID, stored.RegistrationID)
		want.ActsFor(t, agent, stored.Credential, ada.Email)
		if agent.Verified(ada, inTenant("initech")).RegistrationID == stored.RegistrationID {
			t.Error("the subject passed to a second tenant")
		}
	})
}

func TestBlockOfAStoredSubjectBindsEveryTenant(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent := g.Agent(t)
		ada, bob := namesakes()
		g.Operator(t).Run("revoke", agent.Verified(ada).RegistrationID)
		agent.IdentityIDJAG(g.IDJAG(bob, inTenant("globex"))).WantError(401, "interaction_required")
		harness.ExchangeAsClient(agent, g.IDJAG(ada, inTenant("acme"), harness.ForClient)).WantError(400, "invalid_grant")
		agent.IdentityIDJAG(g.IDJAG(ada, inTenant("acme"))).WantError(401, "interaction_required")

		// The subject has passed to acme, and its block with it.
		agent.Verified(provider.User{Subject: ada.Subject, Email: harness.NewEmail()}, inTenant("initech"))
		agent.IdentityIDJAG(g.IDJAG(ada)).WantError(401, "interaction_required")
	})
}

func TestRevocationEndsItsTenantOrAll(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		for _, revoke := range revocationKinds {
			agent := g.Agent(t)
			ada, bob := namesakes()
			acme, globex := agent.Verified(ada, inTenant("acme")).Credential, agent.Verified(bob, inTenant("globex")).Credential
			unspent := g.IDJAG(ada, inTenant("initech"))

			revoke(agent, g, ada, inTenant("acme"))
			want.Dead(t, agent, acme)
			want.Alive(t, agent, globex)

			revoke(agent, g, ada)
			want.Dead(t, agent, globex)
			agent.AuthIDJAG(unspent).WantError(400, "expired")
			want.ActsFor(t, agent, agent.Verified(bob, inTenant("globex"), harness.AfterRevocation).Credential, bob.Email)
		}
	})
}

func TestATenantsRevocationRefusesOlderIDJAGsWithoutATenant(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		for _, revoke := range revocationKinds {
			for _, registeredAs := range [][]provider.Change{nil, {inTenant("acme")}} {
				agent := g.Agent(t)
				ada, bob := namesakes()
				token := agent.Verified(ada, registeredAs...).Credential
				unspent, elsewhere := g.IDJAG(ada), g.IDJAG(bob, inTenant("globex"))

				revoke(agent, g, ada, inTenant("acme"))
				want.Dead(t, agent, token)
				agent.AuthIDJAG(unspent).WantError(400, "expired")
				agent.AuthIDJAG(elsewhere).OK()
				agent.Verified(ada, harness.AfterRevocation)
			}
		}
	})
}
