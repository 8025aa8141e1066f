package dialects

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/auth/extauth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// These tests use clients that others wrote, unmodified.

func TestMCPSDKDiscoversTheGateway(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	challenge := harness.BearerChallenge(t, g.Agent(t).Send("POST", "/mcp", "{}").WantStatus(401))
	resource, err := oauthex.GetProtectedResourceMetadata(t.Context(), challenge["resource_metadata"], g.URL+"/mcp", g.Client())
	want.NoError(t, err)
	server, err := auth.GetAuthServerMetadata(t.Context(), resource.AuthorizationServers[0], g.Client())
	if err != nil || server == nil {
		t.Fatalf("want metadata, got %v (%v)", server, err)
	}
	want.Equal(t, "token_endpoint", server.TokenEndpoint, g.URL+harness.TokenPath)
}

func TestMCPSDKCallsAToolWithEnterpriseAuthorization(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.Start(t, harness.Config{Store: store, Directive: harness.ClientLine + `
			resource /mcp
			provider {$PROVIDER} {
				first_link trust
				trust_email
			}`,
		})
		user := harness.NewUser()
		g.Provider.Handle(provider.TokenPath, enterpriseTokenExchange(g.Provider, user))
		g.Upstream.Handle("/mcp", harness.WhoAmIServer().ServeHTTP)

		transport := &mcp.StreamableClientTransport{
			Endpoint: g.URL + "/mcp", HTTPClient: g.Client(), OAuthHandler: enterpriseHandler(t, g),
		}
		session, err := mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(t.Context(), transport, nil)
		want.NoError(t, err)
		defer session.Close()
		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "whoami"})
		want.NoError(t, err)
		want.Equal(t, "the tool's answer", result.Content[0].(*mcp.TextContent).Text, user.Email)
	})
}

func enterpriseHandler(t *testing.T, g *harness.Gateway) *extauth.EnterpriseHandler {
	t.Helper()
	handler, err := extauth.NewEnterpriseHandler(&extauth.EnterpriseHandlerConfig{
		IdPIssuerURL:     g.Provider.Issuer,
		IdPCredentials:   &oauthex.ClientCredentials{ClientID: "client-at-the-provider"},
		MCPAuthServerURL: g.URL,
		MCPResourceURI:   g.URL + "/mcp",
		MCPScopes:        harness.ReadWrite,
		MCPCredentials: &oauthex.ClientCredentials{
			ClientID: harness.ClientID, ClientSecretAuth: &oauthex.ClientSecretAuth{ClientSecret: harness.ClientSecret},
		},
		IDTokenFetcher: func(context.Context) (*oauth2.Token, error) {
			return new(oauth2.Token).WithExtra(url.Values{"id_token": {"signed-in"}}), nil
		},
		HTTPClient: g.Client(),
	})
	want.NoError(t, err)
	return handler
}

// enterpriseTokenExchange answers RFC 8693 requests with ID-JAGs as terse as Okta's.
func enterpriseTokenExchange(p *provider.Provider, user provider.User) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		idjag := p.IDJAG(r.FormValue("audience"), user, harness.ForClient, provider.Without("email_verified", "auth_time"),
			provider.Claim("resource", r.FormValue("resource")), provider.Claim("scope", r.FormValue("scope")))
		provider.Document(provider.Object{
			"access_token": idjag, "issued_token_type": harness.TypeIDJAG, "token_type": "N_A",
		}).ServeHTTP(w, r)
	}
}

func TestOAuth2LibraryUsesEachGrant(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	ctx := context.WithValue(t.Context(), oauth2.HTTPClient, g.Client())
	grant := func(grantType, field, value string) clientcredentials.Config {
		return clientcredentials.Config{
			TokenURL: g.URL + harness.TokenPath, EndpointParams: url.Values{"grant_type": {grantType}, field: {value}},
		}
	}
	asClient := func(style oauth2.AuthStyle) clientcredentials.Config {
		config := grant(harness.GrantJWTBearer, "assertion", g.IDJAG(user, harness.ForClient))
		config.ClientID, config.ClientSecret, config.AuthStyle = harness.ClientID, harness.ClientSecret, style
		return config
	}

	claim := agent.IdentityEmail(user.Email).OK().Claim
	poll := grant(harness.GrantClaim, "claim_token", claim.Token)
	poll.AuthStyle = oauth2.AuthStyleInParams
	_, err := poll.Token(ctx)
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); !ok || refusal.ErrorCode != "authorization_pending" {
		t.Fatalf("want authorization_pending, got %v", err)
	}
	g.Person(t, user.Email).Approve(claim.Ceremony)

	for name, config := range map[string]clientcredentials.Config{
		"claim":           poll,
		"our assertion":   grant(harness.GrantJWTBearer, "assertion", agent.IdentityIDJAG(g.IDJAG(user)).OK().Assertion),
		"ID-JAG by Basic": asClient(oauth2.AuthStyleInHeader),
		"ID-JAG by form":  asClient(oauth2.AuthStyleInParams),
	} {
		token, err := config.Token(ctx)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		want.Equal(t, name+" is valid", token.Valid(), true)
		want.ActsFor(t, agent, token.AccessToken, user.Email)
	}
}
