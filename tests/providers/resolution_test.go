package providers

import (
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestUserIsResolvedByDelegationThenEmail(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, ada, grace := g.Agent(t), harness.NewUser(), harness.NewUser()
		adaID := want.Alive(t, agent, agent.ClaimedKey(ada.Email).Credential).Get("X-Agent-User-Id")
		want.Prefix(t, "the user id", adaID, "usr_")

		first := agent.Verified(provider.User{Subject: ada.Subject, Email: strings.ToUpper(ada.Email)})
		want.Equal(t, "the user found by email", want.Alive(t, agent, first.Credential).Get("X-Agent-User-Id"), adaID)

		if want.Alive(t, agent, agent.Verified(grace).Credential).Get("X-Agent-User-Id") == adaID {
			t.Error("two addresses share a user")
		}

		renamed := agent.Verified(provider.User{Subject: ada.Subject, Email: grace.Email}, provider.Claim("aud", g.URL+"/mcp"))
		want.Equal(t, "registration_id", renamed.RegistrationID, first.RegistrationID)
		upstream := agent.API("GET", "/mcp", renamed.Credential).Echo().Header
		want.Equal(t, "the user found by delegation", upstream.Get("X-Agent-User-Id"), adaID)
		want.Equal(t, "the address after a later ID-JAG", upstream.Get("X-Agent-User-Email"), ada.Email)
	})
}

func TestUserIsResolvedByEmailThenPhone(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, ada, grace := g.Agent(t), harness.NewUser(), harness.NewUser()
		phone := harness.NewPhone()
		agent.Verified(ada, harness.WithPhone(phone)...)
		agent.Verified(grace)

		byPhone := agent.Verified(harness.NewUser(), harness.WithPhone(phone, provider.Without("email", "email_verified"))...)
		want.ActsFor(t, agent, byPhone.Credential, ada.Email)

		byEmail := agent.Verified(provider.User{Subject: harness.NewUser().Subject, Email: grace.Email}, harness.WithPhone(phone)...)
		want.ActsFor(t, agent, byEmail.Credential, grace.Email)

		stranger := harness.NewUser()
		want.ActsFor(t, agent, agent.Verified(stranger, provider.Claim("phone_number", phone)).Credential, stranger.Email)
	})
}

func TestConcurrentFirstRegistrationsMakeOneUser(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		identities := map[string]bool{}
		for _, reply := range harness.Race(8, func() harness.Reply { return agent.AuthIDJAG(g.IDJAG(user)) }) {
			identities[reply.OK().RegistrationID+want.Alive(t, agent, reply.Credential).Get("X-Agent-User-Id")] = true
		}
		want.Equal(t, "distinct registrations and users", len(identities), 1)
	})
}

func TestSiteEmailDomains(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + "email_domains example.com"})
	agent := g.Agent(t)
	agent.Verified(harness.NewUser())
	agent.ClaimedKey(harness.NewEmail())
	for _, email := range []string{"ada@other.example", "ada@sub.example.com", "ada@notexample.com", "ada@example.com.other.example"} {
		user := provider.User{Subject: email, Email: email}
		agent.AuthIDJAG(g.IDJAG(user)).WantError(403, "access_denied")
		agent.IdentityIDJAG(g.IDJAG(user)).WantError(403, "access_denied")
		agent.AuthEmail(email).WantError(403, "access_denied")
		agent.IdentityEmail(email).WantError(403, "access_denied")
		agent.AuthClaim(agent.AuthAnonymous().OK().ClaimToken, email).WantError(403, "access_denied")
		agent.IdentityClaim(agent.IdentityAnonymous().OK().ClaimToken, email).WantError(403, "access_denied")
		want.Equal(t, "mails to "+email, g.Mail.Count(email), 0)
	}
	agent.AuthIDJAG(g.IDJAG(harness.NewUser(), harness.WithPhone(harness.NewPhone(), provider.Without("email"))...)).WantError(403, "access_denied")
}

func TestProviderEmailDomainsBindTheResolvedAccount(t *testing.T) {
	t.Parallel()
	harness.PolicySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, outsider, phone := g.Agent(t), harness.NewUser(), harness.NewPhone()
		insider := func() provider.User {
			user := harness.NewUser()
			user.Email = user.Subject + "@partner.example"
			return user
		}
		agent.Verified(insider(), harness.AsTenant(g, "partner")...)
		agent.AuthIDJAG(g.IDJAG(outsider, harness.AsTenant(g, "partner")...)).WantError(403, "access_denied")

		// The phone alone leads to the outsider.
		agent.Verified(outsider, harness.WithPhone(phone)...)
		agent.AuthIDJAG(g.IDJAG(insider(), harness.AsTenant(g, "partner", harness.WithPhone(phone, provider.Claim("email_verified", false))...)...)).WantError(403, "access_denied")
	})
}
