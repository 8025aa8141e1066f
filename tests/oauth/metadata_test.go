package oauth

import (
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestMetadataDescribesTheFlow(t *testing.T) {
	t.Parallel()
	g := site.On(t, harness.Bolt)
	agent, metadata := g.Agent(t), harness.FetchServerMetadata(t, g)
	want.Equal(t, "authorization_endpoint", metadata.AuthorizationEndpoint, g.URL+harness.AuthorizePath)
	want.Set(t, "response_types_supported", metadata.ResponseTypes, []string{"code"})
	want.Set(t, "code_challenge_methods_supported", metadata.ChallengeMethods, []string{"S256"})
	want.Text(t, "grant_types_supported", strings.Join(metadata.GrantTypes, " "), "authorization_code", "refresh_token")
	want.Set(t, "token_endpoint_auth_methods_supported", metadata.AuthMethods, []string{"none", "client_secret_basic", "client_secret_post", "private_key_jwt"})

	reply := agent.Get(harness.ServerMetadataPath)
	want.Equal(t, "registration_endpoint", reply.Member("registration_endpoint"), `"`+g.URL+harness.RegisterPath+`"`)
	for _, name := range []string{"client_id_metadata_document_supported", "authorization_response_iss_parameter_supported"} {
		want.Equal(t, name, reply.Member(name), "true")
	}

	for _, refused := range []harness.Reply{agent.Get("/mcp"), agent.API("GET", "/mcp", "agt_unknown")} {
		want.Set(t, "the challenge's scope", strings.Fields(harness.BearerChallenge(t, refused.WantStatus(401))["scope"]), harness.ReadWrite)
	}

	preflight := agent.Send("OPTIONS", harness.RegisterPath, "", "Origin: https://inspector.example", "Access-Control-Request-Method: POST")
	want.Equal(t, "origins that may register", preflight.Header.Get("Access-Control-Allow-Origin"), "*")
}

func TestSiteWithoutTheFlowPublishesNothingOfIt(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + "passthrough"})
	agent := g.Agent(t)
	want.NoText(t, "the metadata", agent.Get(harness.ServerMetadataPath).OK().Body,
		"authorization_endpoint", "registration_endpoint", "authorization_code", "refresh_token", "private_key_jwt", "client_id_metadata")
	for _, path := range []string{harness.AuthorizePath, harness.RegisterPath, "/agent/sign-in/callback"} {
		agent.Get(path).Echo()
		agent.Post(path, nil).Echo()
	}
	client := agent.OAuthClient(publish(g.Provider, nil))
	client.Redeem(harness.Authorization{Code: "x"}).WantError(400, "unsupported_grant_type")
	client.Refresh("x").WantError(400, "unsupported_grant_type")
	want.Equal(t, "fetches", g.Provider.Fetches("/clients/"), 0)
}

func TestDialectsDoesNotGovernTheFlow(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.CodeFlow + "dialects v0.1"})
	agent, email := g.Agent(t), harness.NewEmail()
	client := agent.RegisterClient(nil)
	tokens := client.Refresh(client.SignIn(email).RefreshToken).Tokens()
	want.ActsFor(t, agent, tokens.AccessToken, email)
	client.Post("/oauth2/revoke", "token="+tokens.AccessToken).OK()
	want.Dead(t, agent, tokens.AccessToken)
}
