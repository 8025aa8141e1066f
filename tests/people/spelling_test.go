package people

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// The accounts API matches addresses exactly, case included.
func TestUsersHTTPIsAskedForAnAddressAsItWasGiven(t *testing.T) {
	t.Parallel()
	api := startAccountsAPI(t)
	config := api.config(accountSearch, "1h")
	config.Directive += "\nauthorization_code"
	g := harness.Start(t, config)
	agent := g.Agent(t)
	// Mail goes to the address in lower case.
	ways := map[string]func(given, mailbox string) (token string){
		"Provider": func(given, _ string) string {
			return agent.Verified(provider.User{Subject: given, Email: given}).Credential
		},
		"MailedCode": func(given, mailbox string) string {
			started := agent.AuthAnonymous().OK()
			agent.AuthClaim(started.ClaimToken, given).OK()
			agent.AuthComplete(started.ClaimToken, g.Mail.Next(t, mailbox).Code()).OK()
			return started.Credential
		},
		"TypedCode": func(given, mailbox string) string {
			started := agent.IdentityEmail(given).OK()
			g.Person(t, mailbox).Approve(started.Claim.Ceremony)
			return agent.Poll(started.ClaimToken).OK().AccessToken
		},
		"CodeFlow": func(given, mailbox string) string {
			client, person := agent.RegisterClient(nil), g.Person(t, mailbox).Staying()
			asked := client.Authorization()
			person.Open(asked.URL).OK().Press(0, "email="+given).OK()
			asked.Code = person.OpenMail().OK().Press(0).Returned(asked).Get("code")
			return client.Redeem(asked).Tokens().AccessToken
		},
	}
	tokens := map[string]string{}
	for name, way := range ways {
		given := "Bob." + name + "@Example.com"
		api.answer(given, foundAccount(given, 1, name))
		tokens[name] = way(given, strings.ToLower(given))
	}

	g.Restart(t) // Nothing is cached, and the roll call asks after everyone.
	for name, token := range tokens {
		mailbox := strings.ToLower("bob." + name + "@example.com")
		upstream := want.Alive(t, agent, token)
		want.Equal(t, "the account", upstream.Get("X-Name")+" "+upstream.Get("X-Agent-User-Email"), name+" "+mailbox)
		// From then on, any spelling will do.
		want.Alive(t, agent, agent.Verified(provider.User{Subject: name, Email: strings.ToUpper(mailbox)}).Credential)
	}
	want.NoText(t, "the log", g.Log(t), "suspended")
}

func TestALoginKnowsTheSpellingBetterThanAnAgent(t *testing.T) {
	t.Parallel()
	const given = "Bob.Ray@example.com"
	api := startAccountsAPI(t)
	api.answer(given, foundAccount(given, 1, "Bob"))
	config := api.config(accountSearch, "1h")
	config.Directive += "\npassthrough" + harness.AppLoginLines
	g := harness.Start(t, config)
	g.Upstream.Handle("/login", func(w http.ResponseWriter, r *http.Request) {
		http.SetCookie(w, &http.Cookie{Name: "session", Value: "bob", Path: "/"})
		http.Redirect(w, r, r.FormValue("next"), http.StatusSeeOther)
	})
	g.Upstream.Handle("/me", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, `{"email": %q}`, given) })

	agent, bob := g.Agent(t), g.Person(t, given)
	started := agent.IdentityEmail(strings.ToLower(given)).OK()
	bob.Open("/login?next=/agent/connections")
	bob.Open(started.Claim.VerificationURI).OK().Press(0, "user_code="+started.Claim.UserCode).OK()
	token := agent.Poll(started.ClaimToken).OK().AccessToken
	want.Equal(t, "the account", want.Alive(t, agent, token).Get("X-Name"), "Bob")

	bob.Open("/agent/connections").OK().Press(0).OK()
	want.Dead(t, agent, token)
}
