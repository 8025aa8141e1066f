package tests

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const (
	resourceMetadataPath = "/.well-known/oauth-protected-resource"
	serverMetadataPath   = "/.well-known/oauth-authorization-server"
)

type resourceMetadata struct {
	Resource      string   `json:"resource"`
	Name          string   `json:"resource_name"`
	Servers       []string `json:"authorization_servers"`
	Scopes        []string `json:"scopes_supported"`
	BearerMethods []string `json:"bearer_methods_supported"`
}

type serverMetadata struct {
	resourceMetadata
	Issuer                string   `json:"issuer"`
	TokenEndpoint         string   `json:"token_endpoint"`
	RevocationEndpoint    string   `json:"revocation_endpoint"`
	AuthorizationEndpoint string   `json:"authorization_endpoint"`
	JWKSURI               string   `json:"jwks_uri"`
	GrantTypes            []string `json:"grant_types_supported"`
	AuthMethods           []string `json:"token_endpoint_auth_methods_supported"`
	ResponseTypes         []string `json:"response_types_supported"`
	GrantProfiles         []string `json:"authorization_grant_profiles_supported"`
	ChallengeMethods      []string `json:"code_challenge_methods_supported"`
	AgentAuth             struct {
		Skill             string      `json:"skill"`
		RegisterURI       string      `json:"register_uri"`
		ClaimURI          string      `json:"claim_uri"`
		RevocationURI     string      `json:"revocation_uri"`
		IdentityEndpoint  string      `json:"identity_endpoint"`
		ClaimEndpoint     string      `json:"claim_endpoint"`
		EventsEndpoint    string      `json:"events_endpoint"`
		IdentityTypes     []string    `json:"identity_types_supported"`
		Anonymous         flowSupport `json:"anonymous"`
		IdentityAssertion flowSupport `json:"identity_assertion"`
		Events            []string    `json:"events_supported"`
	} `json:"agent_auth"`
}

type flowSupport struct {
	AssertionTypes  []string `json:"assertion_types_supported"`
	CredentialTypes []string `json:"credential_types_supported"`
}

func fetchServerMetadata(t *testing.T, g *harness.Gateway) (metadata serverMetadata) {
	t.Helper()
	reply := g.Agent(t).Get(serverMetadataPath).OK()
	wantNoText(t, "the metadata", reply.Body, "null")
	reply.Decode(&metadata)
	return metadata
}

func TestProtectedResourceMetadata(t *testing.T) {
	t.Parallel()
	g := standardSite.On(t, harness.Bolt)
	for _, path := range []string{"", "/mcp", "/mcp/admin"} {
		var metadata resourceMetadata
		reply := g.Agent(t).Get(resourceMetadataPath + path).OK()
		reply.Decode(&metadata)
		wantPrefix(t, "Content-Type", reply.Header.Get("Content-Type"), "application/json")
		wantNoText(t, "the metadata", reply.Body, "null", `""`)
		wantEqual(t, "resource", metadata.Resource, g.URL+path)
		wantEqual(t, "resource_name", metadata.Name, "Example Notes")
		wantSet(t, "authorization_servers", metadata.Servers, []string{g.URL})
		wantSet(t, "scopes_supported", metadata.Scopes, readWrite)
		wantSet(t, "bearer_methods_supported", metadata.BearerMethods, []string{"header"})
	}
	for _, path := range []string{"/other", "/mcp/deeper", "/mcpx"} {
		wantEqual(t, "forwarded", g.Agent(t).Get(resourceMetadataPath+path).WantStatus(404).Forwarded(), false)
	}
}

func TestAuthorizationServerMetadata(t *testing.T) {
	t.Parallel()
	g := standardSite.On(t, harness.Bolt)
	metadata := fetchServerMetadata(t, g)
	agentAuth := metadata.AgentAuth
	for _, link := range [][2]string{
		{metadata.Issuer, ""},
		{metadata.Resource, ""},
		{metadata.TokenEndpoint, tokenPath},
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
		wantEqual(t, "a published URL", link[0], g.URL+link[1])
	}
	wantSet(t, "authorization_servers", metadata.Servers, []string{g.URL})
	wantSet(t, "grant types", metadata.GrantTypes, []string{harness.GrantJWTBearer, harness.GrantClaim})
	wantSet(t, "client authentication", metadata.AuthMethods, []string{"none", "client_secret_basic", "client_secret_post"})
	wantSet(t, "response types", metadata.ResponseTypes, []string{"none"})
	wantSet(t, "grant profiles", metadata.GrantProfiles, []string{"urn:ietf:params:oauth:grant-profile:id-jag"})
	wantSet(t, "challenge methods", metadata.ChallengeMethods, []string{"S256"})
	wantSet(t, "identity types", agentAuth.IdentityTypes, []string{"anonymous", "identity_assertion", "service_auth"})
	wantSet(t, "anonymous credentials", agentAuth.Anonymous.CredentialTypes, []string{"api_key"})
	wantSet(t, "assertion types", agentAuth.IdentityAssertion.AssertionTypes, []string{harness.TypeIDJAG, "verified_email"})
	wantSet(t, "credential types", agentAuth.IdentityAssertion.CredentialTypes, []string{"access_token", "api_key"})
	wantSet(t, "events", agentAuth.Events, []string{provider.RevokedEvent})

	explanation := g.Agent(t).Get(metadata.AuthorizationEndpoint)
	if explanation.Forwarded() || explanation.Status == 401 || explanation.Status == 404 || explanation.Body == "" {
		t.Errorf("want an explanation at authorization_endpoint, got %d %s", explanation.Status, explanation.Body)
	}
}

func TestDiscoveryAdvertisesOnlyWhatIsOn(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: "anonymous api.read\n" + harness.Mail})
	metadata := fetchServerMetadata(t, g)
	wantSet(t, "identity types", metadata.AgentAuth.IdentityTypes, []string{"anonymous"})
	wantNoText(t, "the metadata", g.Agent(t).Get(serverMetadataPath).Body,
		"identity_assertion", "events_", "grant_profiles", "authorization_endpoint", "client_secret")

	agent := g.Agent(t)
	agent.AuthEmail(harness.NewEmail()).WantError(400, "verified_email_not_enabled")
	agent.IdentityEmail(harness.NewEmail()).WantError(400, "service_auth_not_enabled")
	agent.AuthIDJAG(g.IDJAG(harness.NewUser())).WantError(400, "")

	g.Reload(t, harness.Config{Directive: harness.TrustedProvider})
	metadata = fetchServerMetadata(t, g)
	wantSet(t, "identity types", metadata.AgentAuth.IdentityTypes, []string{"identity_assertion"})
	wantSet(t, "assertion types", metadata.AgentAuth.IdentityAssertion.AssertionTypes, []string{harness.TypeIDJAG})
	wantNoText(t, "the metadata", agent.Get(serverMetadataPath).Body, "anonymous")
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
	for _, path := range []string{resourceMetadataPath, serverMetadataPath} {
		wantText(t, path, agent.Get(path).OK().Body,
			`"https://api.example.com"`, links+"/logo.png", links+"/docs", links+"/terms", links+"/privacy")
	}

	guide := agent.Get("/auth.md").OK()
	wantEqual(t, "Content-Type", guide.Header.Get("Content-Type"), "text/markdown; charset=utf-8")
	wantText(t, "/auth.md", guide.Body,
		"Example Notes", "Notes for teams.", "help@example.com", "Read your notes", "Change your notes",
		links+"/docs", links+"/terms", links+"/privacy", links+"/pricing", "## House rules\n\nBe brief.",
		"agent_auth", "register_uri", "identity_assertion", "id-jag", "WWW-Authenticate")
	wantNoText(t, "/auth.md", guide.Body, g.Addr)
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
	agent := standardSite.On(t, harness.Bolt).Agent(t)
	for _, path := range []string{resourceMetadataPath, serverMetadataPath, "/auth.md", "/agent/jwks.json"} {
		head, get := agent.Send("HEAD", path, "").OK(), agent.API("GET", path, "agk_dead").OK()
		wantEqual(t, path+" Content-Type on HEAD", head.Header.Get("Content-Type"), get.Header.Get("Content-Type"))
		wantText(t, path+" Allow", agent.Send("POST", path, "{}").WantError(405, "").Header.Get("Allow"), "GET")
	}
}

func TestCORS(t *testing.T) {
	t.Parallel()
	const origin = "https://app.example.com"
	agent := standardSite.On(t, harness.Bolt).Agent(t).With("Origin: " + origin)
	wantAllowed := func(path string, reply harness.Reply) {
		t.Helper()
		if allowed := reply.Header.Get("Access-Control-Allow-Origin"); allowed != "*" && allowed != origin {
			t.Errorf("%s: Access-Control-Allow-Origin is %q", path, allowed)
		}
		wantEqual(t, path+" allows cookies", reply.Header.Get("Access-Control-Allow-Credentials"), "")
	}
	for method, paths := range map[string][]string{
		"GET":  {resourceMetadataPath, resourceMetadataPath + "/mcp", serverMetadataPath, "/auth.md", "/agent/jwks.json"},
		"POST": {"/agent/auth", "/agent/auth/claim", "/agent/auth/claim/complete", "/agent/identity", "/agent/identity/claim", "/agent/identity/claim/complete", tokenPath, "/oauth2/revoke"},
	} {
		for _, path := range paths {
			preflight := agent.Send("OPTIONS", path, "",
				"Access-Control-Request-Method: "+method, "Access-Control-Request-Headers: content-type")
			wantEqual(t, path+" preflight status class", preflight.Status/100, 2)
			wantAllowed(path, preflight)
			wantText(t, path+" methods", preflight.Header.Get("Access-Control-Allow-Methods"), method)
			if allowed := strings.ToLower(preflight.Header.Get("Access-Control-Allow-Headers")); !strings.Contains(allowed, "*") {
				wantText(t, path+" headers", allowed, "content-type")
			}
			wantAllowed(path, agent.Send(method, path, ""))
		}
	}
	page := agent.Get(agent.IdentityEmail(harness.NewEmail()).OK().Claim.VerificationURI).OK()
	wantEqual(t, "CORS on a page", page.Header.Get("Access-Control-Allow-Origin"), "")
}

func TestChallengeNamesTheLongestResource(t *testing.T) {
	t.Parallel()
	g := standardSite.On(t, harness.Bolt)
	for path, resource := range map[string]string{
		"/":                "",
		"/things":          "",
		"/mcpx":            "",
		"/mcp":             "/mcp",
		"/mcp/tools":       "/mcp",
		"/mcp/admin/users": "/mcp/admin",
	} {
		want := g.URL + resourceMetadataPath + resource
		bare := bearerChallenge(t, g.Agent(t).Get(path).WantError(401, ""))
		wantEqual(t, path+" resource_metadata", bare["resource_metadata"], want)
		wantEqual(t, path+" error without a token", bare["error"], "")

		refused := bearerChallenge(t, g.Agent(t).API("GET", path, "agk_unknown").WantError(401, ""))
		wantEqual(t, path+" resource_metadata", refused["resource_metadata"], want)
		wantEqual(t, path+" error with a token", refused["error"], "invalid_token")
	}
}

func TestChallengeForTooFewScopes(t *testing.T) {
	t.Parallel()
	agent := standardSite.On(t, harness.Bolt).Agent(t)
	reply := agent.API("POST", "/things", agent.AnonymousKey()).WantError(403, "insufficient_scope")
	challenge := bearerChallenge(t, reply)
	wantEqual(t, "error", challenge["error"], "insufficient_scope")
	wantEqual(t, "scope", challenge["scope"], "api.write")
	wantText(t, "the advice to an unclaimed agent", reply.Message, "claim")
}

func TestChallengeJoinsTheUpstreams401(t *testing.T) {
	t.Parallel()
	g := ruledSite.On(t, harness.Bolt)
	for _, path := range []string{"/notes/locked", "/public/locked"} {
		g.Upstream.Handle(path, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("WWW-Authenticate", `Basic realm="legacy"`)
			w.WriteHeader(http.StatusUnauthorized)
		})
		reply := g.Agent(t).API("GET", path, g.Agent(t).AnonymousKey()).WantStatus(401)
		wantEqual(t, "resource_metadata", bearerChallenge(t, reply)["resource_metadata"], g.URL+resourceMetadataPath)
		wantText(t, "the challenges", strings.Join(reply.Header.Values("WWW-Authenticate"), ", "), `Basic realm="legacy"`)
	}
}
