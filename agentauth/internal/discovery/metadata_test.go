package discovery

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

const origin = "https://api.example.com"

var switches = []string{"v0.1", "v0.6", "authkit", "id-jag", "anonymous", "email", "provider", "mail", "sign_in", "oauth_path"}

// site returns a configuration with the named switches on.
func site(on ...string) *config.Config {
	cfg := &config.Config{PublicURL: origin}
	for _, name := range on {
		switch name {
		case "anonymous":
			cfg.Anonymous = &config.Anonymous{Scopes: []string{config.ScopeRead}}
		case "email":
			cfg.VerifiedEmail = true
		case "provider":
			cfg.Providers = []config.Provider{{Issuer: "https://idp.example", FirstLink: config.FirstLinkTrust}}
		case "mail":
			cfg.Mail = &config.Mail{Dir: "mail"}
		case "sign_in":
			cfg.SignIn = &config.SignIn{URL: origin + "/me", EmailField: "email", LoginURL: "/login?next={return_to}"}
		case "code":
			cfg.AuthorizationCode = &config.AuthorizationCode{}
		case "oauth_path":
			cfg.OAuthPath = "/agent/oauth"
		case "id-jag":
			cfg.Clients = []config.Client{{ID: "client", Secret: "the-clients-secret"}}
			fallthrough
		default:
			cfg.Dialects = append(cfg.Dialects, config.Dialect(name))
		}
	}
	cfg.SetDefaults()
	return cfg
}

func documentsOf(t *testing.T, cfg *config.Config, appendix string) *Documents {
	t.Helper()
	documents, err := New(cfg, appendix)
	if err != nil {
		t.Fatal(err)
	}
	return documents
}

// forEachMix runs test for every valid combination of the switches.
func forEachMix(t *testing.T, test func(*testing.T, *config.Config, *Documents)) {
	valid := 0
	for bits := range 1 << len(switches) {
		var on []string
		for i, name := range switches {
			if bits>>i&1 == 1 {
				on = append(on, name)
			}
		}
		if cfg := site(on...); cfg.Validate(nil) == nil {
			valid++
			t.Run(strings.Join(on, ","), func(t *testing.T) { test(t, cfg, documentsOf(t, cfg, "")) })
		}
	}
	if valid < 300 {
		t.Errorf("only %d mixes are valid", valid)
	}
}

func compact(t *testing.T, document []byte) string {
	var out bytes.Buffer
	if err := json.Compact(&out, document); err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(out.String(), origin, "…")
}

func TestMetadataWithEverythingOn(t *testing.T) {
	cfg := site(switches[:8]...)
	cfg.Resources = []string{"/mcp"}
	cfg.LogoURL, cfg.DocsURL, cfg.TermsURL, cfg.PrivacyURL = origin+"/logo", origin+"/docs", origin+"/terms", origin+"/privacy"
	documents := documentsOf(t, cfg, "")

	const resource = `"resource": "…%s", "resource_name": "api.example.com", "authorization_servers": ["…"],
		"scopes_supported": ["api.read", "api.write"], "bearer_methods_supported": ["header"], "resource_logo_uri": "…/logo",
		"resource_documentation": "…/docs", "resource_tos_uri": "…/terms", "resource_policy_uri": "…/privacy"`
	for _, path := range []string{"", "/mcp"} {
		if got, _ := documents.ProtectedResource(path); compact(t, got) != compact(t, fmt.Appendf(nil, "{"+resource+"}", path)) {
			t.Errorf("resource %q is %s", path, got)
		}
	}
	if _, ok := documents.ProtectedResource("/mcp/other"); ok {
		t.Error("there is a document for an undeclared resource")
	}

	want := fmt.Appendf(nil, `{"issuer": "…", `+resource+`,
		"authorization_endpoint": "…/oauth2/authorize", "token_endpoint": "…/oauth2/token",
		"revocation_endpoint": "…/oauth2/revoke", "jwks_uri": "…/agent/jwks.json",
		"grant_types_supported": ["urn:ietf:params:oauth:grant-type:jwt-bearer", "urn:workos:agent-auth:grant-type:claim"],
		"authorization_grant_profiles_supported": ["urn:ietf:params:oauth:grant-profile:id-jag"],
		"token_endpoint_auth_methods_supported": ["none", "client_secret_basic", "client_secret_post"],
		"response_types_supported": ["none"], "code_challenge_methods_supported": ["S256"],
		"agent_auth": {
			"skill": "…/auth.md",
			"register_uri": "…/agent/auth", "claim_uri": "…/agent/auth/claim", "revocation_uri": "…/agent/auth/revoke",
			"identity_endpoint": "…/agent/identity", "claim_endpoint": "…/agent/identity/claim",
			"events_endpoint": "…/agent/event/notify",
			"identity_types_supported": ["anonymous", "identity_assertion", "service_auth"],
			"anonymous": {"credential_types_supported": ["api_key"]},
			"identity_assertion": {
				"assertion_types_supported": ["urn:ietf:params:oauth:token-type:id-jag", "verified_email"],
				"credential_types_supported": ["access_token", "api_key"]
			},
			"events_supported": ["https://schemas.workos.com/events/agent/auth/identity/assertion/revoked"]
		}}`, "")
	if got := compact(t, documents.AuthorizationServer()); got != compact(t, want) {
		t.Errorf("the server's metadata is\n%s\nwant\n%s", got, compact(t, want))
	}
}

func TestMetadataAdvertisesOnlyWhatIsOn(t *testing.T) {
	forEachMix(t, func(t *testing.T, cfg *config.Config, documents *Documents) {
		metadata := compact(t, documents.AuthorizationServer())
		v01, identity, idJAG := cfg.Speaks(config.DialectV01), cfg.SpeaksIdentity(), cfg.Speaks(config.DialectIDJAG)
		anonymous, provider := cfg.Anonymous != nil, len(cfg.Providers) > 0
		v01 = v01 && (anonymous || provider || cfg.Mail != nil) // its email start needs mail
		for text, want := range map[string]bool{
			"null":                                false,
			"{}":                                  false,
			"…" + cfg.OAuthPath + protocol.Token:  cfg.HasTokenEndpoint(),
			"…" + cfg.OAuthPath + protocol.Revoke: cfg.HasTokenEndpoint(),
			"…" + cfg.OAuthPath + protocol.Authorize: idJAG,
			"client_secret_post":                     idJAG,
			"register_uri":                           v01,
			"claim_uri":                              v01 && cfg.Mail != nil && (anonymous || cfg.VerifiedEmail),
			"revocation_uri":                         v01 && provider,
			"credential_types_supported":             v01,
			"identity_endpoint":                      identity,
			"claim_endpoint":                         identity && cfg.CanSignIn(),
			"events_endpoint":                        provider && cfg.HasTokenEndpoint(),
			"anonymous":                              anonymous,
			"service_auth":                           identity && cfg.VerifiedEmail,
			protocol.AssertionTypeEmail:              v01 && cfg.Mail != nil && cfg.VerifiedEmail,
			protocol.AssertionTypeIDJAG:              provider && (v01 || identity),
			protocol.GrantClaim:                      cfg.Speaks(config.DialectV06) && cfg.CanSignIn(),
			protocol.EventRevoked:                    provider,
		} {
			if strings.Contains(metadata, text) != want {
				t.Errorf("%s present: want %v in %s", text, want, metadata)
			}
		}
	})
}

func TestMetadataForClients(t *testing.T) {
	const keys = `"private_key_jwt"],"token_endpoint_auth_signing_alg_values_supported":["ES256",`
	hosted := site("v0.1", "id-jag", "provider")
	hosted.Clients, hosted.Providers[0].ClientIDs = nil, []string{"https://agent.example/client.json"}
	for cfg, parts := range map[*config.Config]map[string]bool{
		site("v0.1", "code", "mail", "oauth_path"): {
			`"authorization_endpoint":"…/agent/oauth/authorize","token_endpoint":"…/agent/oauth/token"`:          true,
			`"registration_endpoint":"…/agent/oauth/register"`:                                                   true,
			`"grant_types_supported":["authorization_code","refresh_token"]`:                                     true,
			`["none","client_secret_basic","client_secret_post",` + keys:                                         true,
			`"response_types_supported":["code"]`:                                                                true,
			`"code_challenge_methods_supported":["S256"]`:                                                        true,
			`"client_id_metadata_document_supported":true,"authorization_response_iss_parameter_supported":true`: true,
			"null": false,
		},
		hosted: {keys: true, protocol.GrantProfileIDJAG: true, "registration_endpoint": false, `"code"`: false},
	} {
		metadata := compact(t, documentsOf(t, cfg, "").AuthorizationServer())
		for part, want := range parts {
			if strings.Contains(metadata, part) != want {
				t.Errorf("%s present: want %v in %s", part, want, metadata)
			}
		}
	}
}

func TestMCPClientAcceptsTheMetadata(t *testing.T) {
	for _, on := range [][]string{{"id-jag", "provider"}, {"code", "mail"}, switches} {
		server := httptest.NewUnstartedServer(nil)
		defer server.Close()
		cfg := site(on...)
		cfg.PublicURL, cfg.Resources = "http://"+server.Listener.Addr().String(), []string{"/mcp"}
		documents := documentsOf(t, cfg, "")
		server.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := documents.ProtectedResource(strings.TrimPrefix(r.URL.Path, protocol.ProtectedResource))
			if r.URL.Path == protocol.AuthorizationServer {
				body = documents.AuthorizationServer()
			}
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(body)
		})
		server.Start()

		resource, err := oauthex.GetProtectedResourceMetadata(t.Context(), server.URL+protocol.ProtectedResource+"/mcp", server.URL+"/mcp", server.Client())
		if err != nil {
			t.Fatal(err)
		}
		got, err := auth.GetAuthServerMetadata(t.Context(), resource.AuthorizationServers[0], server.Client())
		if err != nil || got == nil || got.TokenEndpoint != server.URL+cfg.OAuthPath+protocol.Token ||
			!slices.Contains(got.TokenEndpointAuthMethodsSupported, "client_secret_post") {
			t.Errorf("the SDK read %+v, %v", got, err)
		}
	}
}
