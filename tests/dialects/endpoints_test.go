package dialects

import (
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// wantUpstreamOwns checks that paths are ordinary API routes.
func wantUpstreamOwns(t *testing.T, agent harness.Agent, token string, paths ...string) {
	t.Helper()
	for _, path := range paths {
		want.Equal(t, "the URI upstream", agent.API("POST", path, token).Echo().URI, path)
	}
}

func TestOnlyTheNamedDialectsAreSpoken(t *testing.T) {
	t.Parallel()
	speaking := func(dialects string) harness.Config {
		return harness.Config{Directive: harness.AllFlows + "dialects " + dialects}
	}
	g := harness.Start(t, speaking("v0.1"))
	agent, email := g.Agent(t), harness.NewEmail()
	key := agent.ClaimedKey(email).Credential
	wantUpstreamOwns(t, agent, key, "/agent/identity", "/agent/identity/claim", "/agent/event/notify")
	want.NoText(t, "v0.1 metadata", agent.Get(harness.ServerMetadataPath).Body, "/agent/identity", "service_auth", harness.GrantClaim)

	g.Reload(t, speaking("v0.6"))
	wantUpstreamOwns(t, agent, key, "/agent/auth", "/agent/auth/claim", "/agent/identity/claim/complete")
	want.NoText(t, "v0.6 metadata", agent.Get(harness.ServerMetadataPath).Body, g.URL+"/agent/auth")
	want.NoText(t, "a v0.6 answer", agent.IdentityEmail(email).OK().Body, `"attempt"`, `"id"`)
	agent.Refresh("agr_unknown").WantError(400, "")
	want.ActsFor(t, agent, agent.ClaimedByTyping(email).AccessToken, email)

	g.Reload(t, speaking("authkit"))
	want.NoText(t, "an authkit answer", agent.IdentityEmail(email).OK().Body, "user_code")
	agent.Poll(agent.IdentityEmail(email).OK().Claim.Token).WantError(400, "unsupported_grant_type")
	want.ActsFor(t, agent, agent.Token(agent.ClaimedByReadBack(email).Identity.Assertion), email)
	agent.Exchange(g.IDJAG(harness.NewUser())).WantError(400, "invalid_grant")

	g.Reload(t, harness.Config{Directive: harness.TrustedProvider + harness.ClientLine + "dialects id-jag"})
	token := harness.ExchangeAsClient(agent, g.IDJAG(harness.NewUser(), harness.ForClient)).OK().AccessToken
	wantUpstreamOwns(t, agent, token, "/agent/auth", "/agent/identity")
}

func TestOAuthPathLeavesTheUsualOneToTheUpstream(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + "oauth_path /agent/oauth"})
	agent, metadata := g.Agent(t), harness.FetchServerMetadata(t, g)
	want.Equal(t, "token_endpoint", metadata.TokenEndpoint, g.URL+"/agent/oauth/token")
	want.Equal(t, "revocation_endpoint", metadata.RevocationEndpoint, g.URL+"/agent/oauth/revoke")
	want.NoText(t, "/auth.md", agent.Get("/auth.md").OK().Body, "/oauth2/")

	assertion := agent.IdentityIDJAG(g.IDJAG(harness.NewUser())).OK().Assertion
	token := agent.PostForm(metadata.TokenEndpoint, "grant_type="+harness.GrantJWTBearer, "assertion="+assertion).OK().AccessToken
	wantUpstreamOwns(t, agent, token, harness.TokenPath, "/oauth2/revoke")
	agent.PostForm(metadata.RevocationEndpoint, "token="+token).OK()
	want.Dead(t, agent, token)
}

func TestOnlyExactPathsAreTheGateways(t *testing.T) {
	t.Parallel()
	agent := harness.StandardSite.On(t, harness.Bolt).Agent(t)
	wantUpstreamOwns(t, agent, agent.Verified(harness.NewUser()).Credential,
		"/agent", "/agent/authors", "/agent/auth/other", "/oauth2/userinfo", "/.well-known/security.txt", "/v1/agent/auth")
}
