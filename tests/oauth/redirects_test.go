package oauth

import (
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestCodeGoesOnlyToARegisteredURI(t *testing.T) {
	t.Parallel()
	g := site.On(t, harness.Bolt)
	client := g.Agent(t).RegisterClient(harness.JSON{"redirect_uris": []string{
		"http://127.0.0.1/a", "http://[::1]:3000/b", "http://localhost:3000/c", "editor://desk/callback", hostedCallback,
	}})
	for uri, receiver := range map[string]string{
		"http://127.0.0.1:49152/a": "127.0.0.1", "http://[::1]/b": "::1", "http://localhost:4000/c": "localhost",
		"editor://desk/callback": "editor:", hostedCallback: "assistant.example",
	} {
		asked := client.Authorization("redirect_uri=" + uri)
		page := g.Person(t, harness.NewEmail()).Consent(asked.URL)
		want.Text(t, "the page", page.Text(), receiver)
		asked.Code = page.Press(0).Returned(asked).Get("code")
		client.Redeem(asked).Tokens()
	}
	for _, uri := range []string{
		"", "http://127.0.0.1/a/", "http://localhost/a", "http://127.0.0.1/a?x", "http://127.0.0.1/a#x", "http://u@127.0.0.1/a",
		"http://127.0.0.1:1@other.example/a", "https://assistant.example:8443/callback?tenant=1", "https://assistant.example/callback",
		"http://assistant.example/callback?tenant=1", "editor://desk/callback/x", "javascript:alert(1)", "data:text/html,x", "file:///a",
	} {
		wantDeadEnd(t, g, client.Authorization("redirect_uri="+uri), 400, "redirect_uri")
	}
}

func TestClientWithOneURIMayLeaveItOut(t *testing.T) {
	t.Parallel()
	site.On(t, harness.Bolt).Agent(t).RegisterClient(nil).SignIn(harness.NewEmail(), "redirect_uri=")
}

func TestRedirectHostsBindClientsThatAreNotConfigured(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: unlimitedSite})
	agent, uris := g.Agent(t), []string{harness.Callback, "editor://callback", "other://callback", hostedCallback}
	clients := []harness.OAuthClient{
		agent.RegisterClient(harness.JSON{"redirect_uris": uris}), agent.OAuthClient(publish(g.Provider, provider.Object{"redirect_uris": uris})),
	}
	earlier := clients[0].SignIn(harness.NewEmail(), "redirect_uri="+hostedCallback)
	g.Reload(t, harness.Config{Directive: strings.Replace(unlimitedSite, "authorization_code", "authorization_code {\nredirect_hosts localhost editor:\n}", 1)})
	for _, client := range clients {
		for _, uri := range uris[:2] {
			client.SignIn(harness.NewEmail(), "redirect_uri="+uri)
		}
		for _, uri := range uris[2:] {
			wantDeadEnd(t, g, client.Authorization("redirect_uri="+uri), 400, "redirect_hosts")
		}
	}
	clients[0].Refresh(earlier.RefreshToken).WantError(400, "invalid_grant")
	agent.Post(harness.RegisterPath, harness.JSON{"redirect_uris": uris[2:]}).WantError(400, "invalid_redirect_uri")
	hosted := everyClient(agent, g)["configured with a secret"]
	hosted.Refresh(hosted.SignIn(harness.NewEmail(), "redirect_uri="+hostedCallback).RefreshToken).Tokens()
}

func TestBadRequestsChangeNothing(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: unlimitedSite})
	agent := g.Agent(t)
	client := agent.RegisterClient(nil)
	before := records(t, g)

	for _, id := range []string{"", "stranger", "<script>", client.ID[:len(client.ID)-1], strings.Repeat("x", 5000)} {
		wantDeadEnd(t, g, client.Authorization("client_id="+id), 400, "client")
	}
	for _, repeated := range []string{"&client_id=desk", "&redirect_uri=editor://desk/callback"} {
		asked := client.Authorization()
		asked.URL += repeated
		wantDeadEnd(t, g, asked, 400, "")
	}

	// The client hears of other mistakes, but only once the person has seen a page.
	for parameter, code := range map[string]string{
		"response_type=token": "unsupported_response_type", "response_type=": "invalid_request",
		"code_challenge=": "invalid_request", "code_challenge=short": "invalid_request",
		"code_challenge_method=plain": "invalid_request", "code_challenge_method=": "invalid_request",
		"resource=https://other.example/mcp": "invalid_target", "resource=" + g.URL + "/unknown": "invalid_target",
	} {
		asked := client.Authorization(parameter)
		page := g.Person(t, "").Staying().Open(asked.URL)
		want.Equal(t, parameter+": Location", page.Header.Get("Location"), "")
		want.Text(t, "the page", page.Text(), "127.0.0.1")
		want.Equal(t, parameter+": error", page.Press(0).Returned(asked).Get("error"), code)
	}

	client.Redeem(harness.Authorization{Code: "unknown", Verifier: oauth2.GenerateVerifier()}).WantError(400, "invalid_grant")
	client.Refresh("agr_unknown").WantError(400, "invalid_grant")
	client.Refresh("").WantError(400, "invalid_request")
	agent.OAuthClient("stranger").Refresh("agr_unknown").WantError(401, "invalid_client")
	g.Person(t, "").Open(client.Authorization().URL).OK()
	want.Equal(t, "records", records(t, g), before)
}
