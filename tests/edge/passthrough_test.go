package edge

import (
	"net/http"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

var existingClientsSite = harness.Share(harness.Config{Directive: harness.AllFlows + `
	passthrough
	deny /keys*
	header X-Remote-User {http.auth.user.email}
	credential X-Api-Key key-for-agents
`})

func TestPassthroughLeavesExistingClientsAlone(t *testing.T) {
	t.Parallel()
	g := existingClientsSite.On(t, harness.Bolt)
	agent := g.Agent(t)
	for _, own := range []struct{ name, value string }{
		{"Authorization", "Basic YWRhOnB3"}, {"Authorization", "Bearer sk_live_123"}, {"Authorization", "Token abc"},
		{"Cookie", "session=abc; theme=dark"}, {"X-Api-Key", "customers-own"}, {"X-Http-Method-Override", "not a method"},
	} {
		// Agents are refused each of these but the first.
		for _, target := range []string{"/things?b=2&a=1", "/keys/new", "/projects/a%2Fb;v=1", "/a/../b"} {
			echo := agent.Raw("POST", target, "_method=PUT", own.name+": "+own.value, "Content-Length: 11").Echo()
			want.Equal(t, "the request upstream", echo.Method+" "+echo.URI+" "+string(echo.Body), "POST "+target+" _method=PUT")
			want.Set(t, own.name, echo.Header.Values(own.name), []string{own.value})
			want.Set(t, "the identity", identityHeaders(echo.Header), nil)
		}
	}
	want.Set(t, "X-Api-Key of a client with none", agent.Get("/things").Echo().Header.Values("X-Api-Key"), nil)
}

func TestPassthroughKeepsTheApplicationsLoginCookie(t *testing.T) {
	t.Parallel()
	g := existingClientsSite.On(t, harness.Bolt)
	g.Upstream.Handle("/login", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Set-Cookie", "session=new") })
	agent := g.Agent(t)
	want.Equal(t, "for a browser", agent.Get("/login").OK().Header.Get("Set-Cookie"), "session=new")
	want.Equal(t, "for an agent", agent.API("GET", "/login", agent.AnonymousKey()).OK().Header.Get("Set-Cookie"), "")
}

func TestPassthroughStillRemovesIdentityHeaders(t *testing.T) {
	t.Parallel()
	agent := existingClientsSite.On(t, harness.Bolt).Agent(t)
	reply := agent.Raw("POST", "/things", "2\r\nhi\r\n0\r\nX-Remote-User: forged\r\n\r\n",
		"Transfer-Encoding: chunked", "Trailer: X-Remote-User", "Cookie: session=abc",
		"X-Remote-User: forged", "X_Remote_User: forged", "x-agent-user-email: forged")
	want.Equal(t, "the body", string(reply.Echo().Body), "hi")
	want.NoText(t, "what the upstream got", reply.Body, "forged")
}

func TestPassthroughAddsOurChallengeToTheUpstreams(t *testing.T) {
	t.Parallel()
	g := existingClientsSite.On(t, harness.Bolt)
	g.Upstream.Handle("/private", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("WWW-Authenticate", `Basic realm="legacy"`)
		http.Error(w, "the application's own words", http.StatusUnauthorized)
	})
	agent := g.Agent(t)
	for _, reply := range []harness.Reply{agent.Get("/private"), agent.API("GET", "/private", "sk_expired")} {
		want.Equal(t, "the body", reply.WantStatus(401).Body, "the application's own words\n")
		want.Equal(t, "the first challenge, which old clients read", reply.Header.Get("WWW-Authenticate"), `Basic realm="legacy"`)
		ours := harness.BearerChallenge(t, reply)
		want.Equal(t, "resource_metadata", ours["resource_metadata"], g.URL+"/.well-known/oauth-protected-resource")
		want.Equal(t, "error", ours["error"], "")
	}
	want.Set(t, "challenges on a 200", agent.Get("/things").OK().Header.Values("WWW-Authenticate"), nil)
}

func TestPassthroughStillHoldsAgentsToTheRules(t *testing.T) {
	t.Parallel()
	agent := existingClientsSite.On(t, harness.Bolt).Agent(t)
	user := harness.NewUser()
	token := agent.Verified(user).Credential
	upstream := agent.API("GET", "/things", token, "Cookie: session=abc", "X-Api-Key: customers-own").Echo().Header
	want.Equal(t, "X-Remote-User", upstream.Get("X-Remote-User"), user.Email)
	want.Set(t, "X-Api-Key", upstream.Values("X-Api-Key"), []string{"key-for-agents"})
	want.Set(t, "Cookie", upstream.Values("Cookie"), nil)

	want.ReadOnly(t, agent, agent.AnonymousKey())
	agent.API("GET", "/keys/new", token).WantError(403, "")
	agent.Get("/things", "Authorization: Basic YWRhOnB3", "Authorization: Bearer "+token).WantError(400, "")
	agent.Get("/things", "Authorization: Token "+token).WantError(401, "")

	agent.Revoke(token).OK()
	want.Dead(t, agent, token, "agk_mistyped")
}
