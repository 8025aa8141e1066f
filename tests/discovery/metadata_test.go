package discovery

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestProtectedResourceMetadata(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	for _, path := range []string{"", "/mcp", "/mcp/admin"} {
		var metadata harness.ResourceMetadata
		reply := g.Agent(t).Get(harness.ResourceMetadataPath + path).OK()
		reply.Decode(&metadata)
		want.Prefix(t, "Content-Type", reply.Header.Get("Content-Type"), "application/json")
		want.NoText(t, "the metadata", reply.Body, "null", `""`)
		want.Equal(t, "resource", metadata.Resource, g.URL+path)
		want.Equal(t, "resource_name", metadata.Name, "Example Notes")
		want.Set(t, "authorization_servers", metadata.Servers, []string{g.URL})
		want.Set(t, "scopes_supported", metadata.Scopes, harness.ReadWrite)
		want.Set(t, "bearer_methods_supported", metadata.BearerMethods, []string{"header"})
	}
	for _, path := range []string{"/other", "/mcp/deeper", "/mcpx"} {
		want.Equal(t, "forwarded", g.Agent(t).Get(harness.ResourceMetadataPath+path).WantStatus(404).Forwarded(), false)
	}
}

func TestAuthorizationServerMetadata(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	metadata := harness.FetchServerMetadata(t, g)
	agentAuth := metadata.AgentAuth
	for _, link := range [][2]string{
		{metadata.Issuer, ""},
		{metadata.Resource, ""},
		{metadata.TokenEndpoint, harness.TokenPath},
		{metadata.RevocationEndpoint, "/oauth2/revoke"},
		{metadata.JWKSURI, "/agent/jwks.json"},
		{agentAuth.Skill, "/auth.md"},
		{agentAuth.RegisterURI, "/agent/auth"},
		{agentAuth.ClaimURI, "/agent/auth/claim"},
		{agentAuth.RevocationURI, "/agent/auth/revoke"},
		{agentAuth.IdentityEndpoint, "/agent/identity"},
		{agentAuth.ClaimEndpoint, "/agent/identity/claim"},
		{agentAuth.EventsEndpoint, "/agent/event/notify"},
	} {
		want.Equal(t, "a published URL", link[0], g.URL+link[1])
	}
	want.Set(t, "authorization_servers", metadata.Servers, []string{g.URL})
	want.Set(t, "grant types", metadata.GrantTypes, []string{harness.GrantJWTBearer, harness.GrantClaim})
	want.Set(t, "client authentication", metadata.AuthMethods, []string{"none", "client_secret_basic", "client_secret_post"})
	want.Set(t, "response types", metadata.ResponseTypes, []string{"none"})
	want.Set(t, "grant profiles", metadata.GrantProfiles, []string{"urn:ietf:params:oauth:grant-profile:id-jag"})
	want.Set(t, "challenge methods", metadata.ChallengeMethods, []string{"S256"})
	want.Set(t, "identity types", agentAuth.IdentityTypes, []string{"anonymous", "identity_assertion", "service_auth"})
	want.Set(t, "anonymous credentials", agentAuth.Anonymous.CredentialTypes, []string{"api_key"})
	want.Set(t, "assertion types", agentAuth.IdentityAssertion.AssertionTypes, []string{harness.TypeIDJAG, "verified_email"})
	want.Set(t, "credential types", agentAuth.IdentityAssertion.CredentialTypes, []string{"access_token", "api_key"})
	want.Set(t, "events", agentAuth.Events, []string{provider.RevokedEvent})

	explanation := g.Agent(t).Get(metadata.AuthorizationEndpoint)
	if explanation.Forwarded() || explanation.Status == 401 || explanation.Status == 404 || explanation.Body == "" {
		t.Errorf("want an explanation at authorization_endpoint, got %d %s", explanation.Status, explanation.Body)
	}
}

func TestDiscoveryAdvertisesOnlyWhatIsOn(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: "anonymous api.read\n" + harness.Mail})
	metadata := harness.FetchServerMetadata(t, g)
	want.Set(t, "identity types", metadata.AgentAuth.IdentityTypes, []string{"anonymous"})
	want.NoText(t, "the metadata", g.Agent(t).Get(harness.ServerMetadataPath).Body,
		"identity_assertion", "events_", "grant_profiles", "authorization_endpoint", "client_secret")

	agent := g.Agent(t)
	agent.AuthEmail(harness.NewEmail()).WantError(400, "verified_email_not_enabled")
	agent.IdentityEmail(harness.NewEmail()).WantError(400, "service_auth_not_enabled")
	agent.AuthIDJAG(g.IDJAG(harness.NewUser())).WantError(400, "")

	g.Reload(t, harness.Config{Directive: harness.TrustedProvider})
	metadata = harness.FetchServerMetadata(t, g)
	want.Set(t, "identity types", metadata.AgentAuth.IdentityTypes, []string{"identity_assertion"})
	want.Set(t, "assertion types", metadata.AgentAuth.IdentityAssertion.AssertionTypes, []string{harness.TypeIDJAG})
	want.NoText(t, "the metadata", agent.Get(harness.ServerMetadataPath).Body, "anonymous")
	agent.AuthAnonymous().WantError(400, "anonymous_not_enabled")
	agent.IdentityAnonymous().WantError(400, "anonymous_not_enabled")
}

func TestDiscoveryDescribesTheService(t *testing.T) {
	t.Parallel()
	const links = "https://www.example.com"
	g := harness.Start(t, harness.Config{
		PublicURL: "https://api.example.com",
		Files:     map[string]string{"extra.md": "## House rules\n\nBe brief.\n"},
		Directive: harness.AllFlows + `
			name "Example Notes"
			description "Notes for teams."
			contact help@example.com
			logo_url https://www.example.com/logo.png
			docs_url https://www.example.com/docs
			terms_url https://www.example.com/terms
			privacy_url https://www.example.com/privacy
			pricing_url https://www.example.com/pricing
			auth_md {$DIR}/extra.md
			scope api.read "Read your notes"
			scope api.write "Change your notes"
			grant api.read api.write`,
	})
	agent := g.Agent(t)
	for _, path := range []string{harness.ResourceMetadataPath, harness.ServerMetadataPath} {
		want.Text(t, path, agent.Get(path).OK().Body,
			`"https://api.example.com"`, links+"/logo.png", links+"/docs", links+"/terms", links+"/privacy")
	}

	guide := agent.Get("/auth.md").OK()
	want.Equal(t, "Content-Type", guide.Header.Get("Content-Type"), "text/markdown; charset=utf-8")
	want.Text(t, "/auth.md", guide.Body,
		"Example Notes", "Notes for teams.", "help@example.com", "Read your notes", "Change your notes",
		links+"/docs", links+"/terms", links+"/privacy", links+"/pricing", "## House rules\n\nBe brief.",
		"agent_auth", "register_uri", "identity_assertion", "id-jag", "WWW-Authenticate")
	want.NoText(t, "/auth.md", guide.Body, g.Addr)
	for _, heading := range []string{
		`# .*auth\.md`, "##.*Discover", "##.*Pick a method", "##.*Register", "##.*Claim",
		"##.*Use the credential", "##.*Errors", "##.*Revocation",
	} {
		if !regexp.MustCompile("(?m)^" + heading).MatchString(guide.Body) {
			t.Errorf("/auth.md has no heading %q", heading)
		}
	}
}

func TestDiscoveryMethods(t *testing.T) {
	t.Parallel()
	agent := harness.StandardSite.On(t, harness.Bolt).Agent(t)
	for _, path := range []string{harness.ResourceMetadataPath, harness.ServerMetadataPath, "/auth.md", "/agent/jwks.json"} {
		head, get := agent.Send("HEAD", path, "").OK(), agent.API("GET", path, "agk_dead").OK()
		want.Equal(t, path+" Content-Type on HEAD", head.Header.Get("Content-Type"), get.Header.Get("Content-Type"))
		want.Text(t, path+" Allow", agent.Send("POST", path, "{}").WantError(405, "").Header.Get("Allow"), "GET")
	}
}

func TestCORS(t *testing.T) {
	t.Parallel()
	const origin = "https://app.example.com"
	agent := harness.StandardSite.On(t, harness.Bolt).Agent(t).With("Origin: " + origin)
	wantAllowed := func(path string, reply harness.Reply) {
		t.Helper()
		if allowed := reply.Header.Get("Access-Control-Allow-Origin"); allowed != "*" && allowed != origin {
			t.Errorf("%s: Access-Control-Allow-Origin is %q", path, allowed)
		}
		want.Equal(t, path+" allows cookies", reply.Header.Get("Access-Control-Allow-Credentials"), "")
	}
	for method, paths := range map[string][]string{
		"GET":  {harness.ResourceMetadataPath, harness.ResourceMetadataPath + "/mcp", harness.ServerMetadataPath, "/auth.md", "/agent/jwks.json"},
		"POST": {"/agent/auth", "/agent/auth/claim", "/agent/auth/claim/complete", "/agent/identity", "/agent/identity/claim", "/agent/identity/claim/complete", harness.TokenPath, "/oauth2/revoke"},
	} {
		for _, path := range paths {
			preflight := agent.Send("OPTIONS", path, "",
				"Access-Control-Request-Method: "+method, "Access-Control-Request-Headers: content-type")
			want.Equal(t, path+" preflight status class", preflight.Status/100, 2)
			wantAllowed(path, preflight)
			want.Text(t, path+" methods", preflight.Header.Get("Access-Control-Allow-Methods"), method)
			if allowed := strings.ToLower(preflight.Header.Get("Access-Control-Allow-Headers")); !strings.Contains(allowed, "*") {
				want.Text(t, path+" headers", allowed, "content-type")
			}
			wantAllowed(path, agent.Send(method, path, ""))
		}
	}
	page := agent.Get(agent.IdentityEmail(harness.NewEmail()).OK().Claim.VerificationURI).OK()
	want.Equal(t, "CORS on a page", page.Header.Get("Access-Control-Allow-Origin"), "")
}

func TestChallengeNamesTheLongestResource(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	for path, resource := range map[string]string{
		"/":                "",
		"/things":          "",
		"/mcpx":            "",
		"/mcp":             "/mcp",
		"/mcp/tools":       "/mcp",
		"/mcp/admin/users": "/mcp/admin",
	} {
		wanted := g.URL + harness.ResourceMetadataPath + resource
		bare := harness.BearerChallenge(t, g.Agent(t).Get(path).WantError(401, ""))
		want.Equal(t, path+" resource_metadata", bare["resource_metadata"], wanted)
		want.Equal(t, path+" error without a token", bare["error"], "")

		refused := harness.BearerChallenge(t, g.Agent(t).API("GET", path, "agk_unknown").WantError(401, ""))
		want.Equal(t, path+" resource_metadata", refused["resource_metadata"], wanted)
		want.Equal(t, path+" error with a token", refused["error"], "invalid_token")
	}
}

func TestChallengeForTooFewScopes(t *testing.T) {
	t.Parallel()
	agent := harness.StandardSite.On(t, harness.Bolt).Agent(t)
	reply := agent.API("POST", "/things", agent.AnonymousKey()).WantError(403, "insufficient_scope")
	challenge := harness.BearerChallenge(t, reply)
	want.Equal(t, "error", challenge["error"], "insufficient_scope")
	want.Equal(t, "scope", challenge["scope"], "api.write")
	want.Text(t, "the advice to an unclaimed agent", reply.Message, "claim")
}

func TestChallengeJoinsTheUpstreams401(t *testing.T) {
	t.Parallel()
	g := harness.RuledSite.On(t, harness.Bolt)
	for _, path := range []string{"/notes/locked", "/public/locked"} {
		g.Upstream.Handle(path, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("WWW-Authenticate", `Basic realm="legacy"`)
			w.WriteHeader(http.StatusUnauthorized)
		})
		reply := g.Agent(t).API("GET", path, g.Agent(t).AnonymousKey()).WantStatus(401)
		want.Equal(t, "resource_metadata", harness.BearerChallenge(t, reply)["resource_metadata"], g.URL+harness.ResourceMetadataPath)
		want.Text(t, "the challenges", strings.Join(reply.Header.Values("WWW-Authenticate"), ", "), `Basic realm="legacy"`)
	}
}
