package tests

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// withPhone gives an ID-JAG a verified phone number.
func withPhone(number string, changes ...provider.Change) []provider.Change {
	return append(changes, provider.Claim("phone_number", number), provider.Claim("phone_number_verified", true))
}

func TestUserIsResolvedByDelegationThenEmail(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, ada, grace := g.Agent(t), harness.NewUser(), harness.NewUser()
		adaID := wantAlive(t, agent, agent.ClaimedKey(ada.Email).Credential).Get("X-Agent-User-Id")
		wantPrefix(t, "the user id", adaID, "usr_")

		first := agent.Verified(provider.User{Subject: ada.Subject, Email: strings.ToUpper(ada.Email)})
		wantEqual(t, "the user found by email", wantAlive(t, agent, first.Credential).Get("X-Agent-User-Id"), adaID)

		if wantAlive(t, agent, agent.Verified(grace).Credential).Get("X-Agent-User-Id") == adaID {
			t.Error("two addresses share a user")
		}

		renamed := agent.Verified(provider.User{Subject: ada.Subject, Email: grace.Email}, provider.Claim("aud", g.URL+"/mcp"))
		wantEqual(t, "registration_id", renamed.RegistrationID, first.RegistrationID)
		upstream := agent.API("GET", "/mcp", renamed.Credential).Echo().Header
		wantEqual(t, "the user found by delegation", upstream.Get("X-Agent-User-Id"), adaID)
		wantEqual(t, "the address after a later ID-JAG", upstream.Get("X-Agent-User-Email"), ada.Email)
	})
}

func TestUserIsResolvedByEmailThenPhone(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, ada, grace := g.Agent(t), harness.NewUser(), harness.NewUser()
		phone := newPhone()
		agent.Verified(ada, withPhone(phone)...)
		agent.Verified(grace)

		byPhone := agent.Verified(harness.NewUser(), withPhone(phone, provider.Without("email", "email_verified"))...)
		wantActsFor(t, agent, byPhone.Credential, ada.Email)

		byEmail := agent.Verified(provider.User{Subject: harness.NewUser().Subject, Email: grace.Email}, withPhone(phone)...)
		wantActsFor(t, agent, byEmail.Credential, grace.Email)

		stranger := harness.NewUser()
		wantActsFor(t, agent, agent.Verified(stranger, provider.Claim("phone_number", phone)).Credential, stranger.Email)
	})
}

var phoneSerial atomic.Int32

func newPhone() string { return fmt.Sprintf("+1555555%04d", phoneSerial.Add(1)) }

func TestConcurrentFirstRegistrationsMakeOneUser(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		replies := make(chan harness.Reply, 8)
		atOnce(t, cap(replies), func() harness.Reply {
			reply := agent.AuthIDJAG(g.IDJAG(user))
			replies <- reply
			return reply
		})
		close(replies)
		identities := map[string]bool{}
		for reply := range replies {
			identities[reply.OK().RegistrationID+wantAlive(t, agent, reply.Credential).Get("X-Agent-User-Id")] = true
		}
		wantEqual(t, "distinct registrations and users", len(identities), 1)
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
		wantEqual(t, "mails to "+email, g.Mail.Count(email), 0)
	}
	agent.AuthIDJAG(g.IDJAG(harness.NewUser(), withPhone(newPhone(), provider.Without("email"))...)).WantError(403, "access_denied")
}

func TestProviderEmailDomainsBindTheResolvedAccount(t *testing.T) {
	t.Parallel()
	policySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, outsider, phone := g.Agent(t), harness.NewUser(), newPhone()
		insider := func() provider.User {
			user := harness.NewUser()
			user.Email = user.Subject + "@partner.example"
			return user
		}
		agent.Verified(insider(), asTenant(g, "partner")...)
		agent.AuthIDJAG(g.IDJAG(outsider, asTenant(g, "partner")...)).WantError(403, "access_denied")

		// The address is the provider's own, but the phone leads to the outsider.
		agent.Verified(outsider, withPhone(phone)...)
		agent.AuthIDJAG(g.IDJAG(insider(), asTenant(g, "partner", withPhone(phone)...)...)).WantError(403, "access_denied")
	})
}
