package oauth

import (
	"context"
	"encoding/pem"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/browser"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// tokenLife is just over the ten seconds by which x/oauth2 refreshes early, and
// so leaves a starved machine that long to use a token.
const tokenLife = "11s"

var errAskedAgain = errors.New("the person was asked again")

// TestMCPClientReachesAnUnmodifiedServer has the SDK's client sign in as each
// kind of client, outlive its token, and be cut off by its person.
func TestMCPClientReachesAnUnmodifiedServer(t *testing.T) {
	t.Parallel()
	for name, deployment := range map[string]struct {
		store harness.Store
		nodes int
	}{"bolt": {harness.Bolt, 1}, "postgres": {harness.Postgres, 1}, "two nodes": {harness.Postgres, 2}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			documentURL, certificate := publishOverTLS(t)
			g := startFleet(t, deployment.nodes, harness.Config{
				Store: deployment.store, Env: []string{"SSL_CERT_FILE=" + certificate},
				Directive: harness.CodeFlow + `
					resource /mcp
					ttl access_token ` + tokenLife + `
					client desk secret {
						redirect_uri http://localhost/callback
					}`,
			})
			g.Upstream.Handle("/mcp", harness.WhoAmIServer().ServeHTTP)

			tab := browser.NewTab(t)
			hosts := []*mcpHost{
				connect(t, tab, g, auth.AuthorizationCodeHandlerConfig{
					PreregisteredClient: &oauthex.ClientCredentials{ClientID: "desk", ClientSecretAuth: &oauthex.ClientSecretAuth{ClientSecret: "secret"}},
				}),
				connect(t, tab, g, auth.AuthorizationCodeHandlerConfig{
					ClientIDMetadataDocumentConfig: &auth.ClientIDMetadataDocumentConfig{URL: documentURL},
				}),
				connect(t, tab, g, auth.AuthorizationCodeHandlerConfig{
					DynamicClientRegistrationConfig: &auth.DynamicClientRegistrationConfig{Metadata: &oauthex.ClientRegistrationMetadata{ClientName: "Desk"}},
				}),
			}
			for _, host := range hosts {
				harness.Eventually(t, "the first token to expire", func() bool { return g.Agent(t).API("HEAD", "/mcp", host.firstToken).Status == 401 })
			}
			for _, host := range hosts {
				host.wantServed(t)

				proveByMail(t, tab, g, g.URL+"/agent/connections", host.email)
				tab.Press("Revoke")
				tab.Press("Sign out")
				var err error
				harness.Eventually(t, "the client to be cut off", func() bool {
					_, err = host.whoAmI(t.Context())
					return err != nil
				})
				// The client's stream may get its 401 before a call does, and the SDK then gives up.
				if !strings.Contains(err.Error(), "SSE stream: Unauthorized") {
					want.Text(t, "the client's error", err.Error(), errAskedAgain.Error())
				}
			}
		})
	}
}

// publishOverTLS serves a metadata document, since the SDK takes only https
// URLs. It returns the URL, and a file with the server's certificate.
func publishOverTLS(t *testing.T) (id, certificate string) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		document("https://"+r.Host+r.URL.Path, provider.Object{"redirect_uris": []string{"http://localhost/callback"}}).ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	certificate = filepath.Join(t.TempDir(), "certificate.pem")
	want.NoError(t, os.WriteFile(certificate, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	return server.URL + "/client.json", certificate
}

// startFleet starts nodes behind a balancer that gives each request to the
// next one. It returns the first.
func startFleet(t *testing.T, size int, config harness.Config) *harness.Gateway {
	balancer := httptest.NewUnstartedServer(nil)
	t.Cleanup(balancer.Close)
	config.PublicURL = "http://" + balancer.Listener.Addr().String()
	nodes := []*harness.Gateway{harness.Start(t, config)}
	for len(nodes) < size {
		nodes = append(nodes, nodes[0].AddNode(t))
	}
	var turn atomic.Int64
	proxy := &httputil.ReverseProxy{
		ErrorLog: log.New(io.Discard, "", 0), // a stream that is cut is no news
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host = "http", nodes[int(turn.Add(1))%size].Addr
		},
	}
	balancer.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Or net/http may close a body that the proxy has yet to find the end of, which breaks the answer off.
		_ = http.NewResponseController(w).EnableFullDuplex()
		proxy.ServeHTTP(w, r)
	})
	balancer.Start()
	return nodes[0]
}

// mcpHost is the SDK's client, signed in for a person.
type mcpHost struct {
	session           *mcp.ClientSession
	email, firstToken string
}

// connect gives the SDK only the server's URL, and has a person approve once.
func connect(t *testing.T, tab *browser.Tab, g *harness.Gateway, config auth.AuthorizationCodeHandlerConfig) *mcpHost {
	t.Helper()
	host, callback := &mcpHost{email: harness.NewEmail()}, listen(t, "")
	config.RedirectURL = callback.uri
	if registration := config.DynamicClientRegistrationConfig; registration != nil {
		registration.Metadata.RedirectURIs = []string{callback.uri}
	}
	var asked atomic.Bool
	opened := make(chan string, 1)
	config.AuthorizationCodeFetcher = func(ctx context.Context, args *auth.AuthorizationArgs) (*auth.AuthorizationResult, error) {
		if asked.Swap(true) {
			return nil, errAskedAgain
		}
		opened <- args.URL
		select {
		case query := <-callback.received:
			return &auth.AuthorizationResult{Code: query.Get("code"), State: query.Get("state"), Iss: query.Get("iss")}, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	handler, err := auth.NewAuthorizationCodeHandler(&config)
	want.NoError(t, err)

	connected := make(chan error, 1)
	go func() {
		var err error
		// The stream ends with each token, and the SDK reopens a silent one only so often.
		transport := &mcp.StreamableClientTransport{Endpoint: g.URL + "/mcp", OAuthHandler: handler, MaxRetries: 100}
		host.session, err = mcp.NewClient(&mcp.Implementation{Name: "desk"}, nil).Connect(t.Context(), transport, nil)
		connected <- err
	}()
	select {
	case err := <-connected:
		t.Fatalf("the client opened no page: %v", err)
	case start := <-opened:
		proveByMail(t, tab, g, start, host.email)
		tab.Press("Approve")
	}
	want.NoError(t, <-connected)
	t.Cleanup(func() { _ = host.session.Close() })
	host.wantServed(t)

	source, err := handler.TokenSource(t.Context())
	want.NoError(t, err)
	token, err := source.Token()
	want.NoError(t, err)
	host.firstToken = token.AccessToken
	g.Agent(t).API("GET", "/notes", host.firstToken).WantError(401, "invalid_token")
	return host
}

func (h *mcpHost) whoAmI(ctx context.Context) (string, error) {
	result, err := h.session.CallTool(ctx, &mcp.CallToolParams{Name: "whoami"})
	if err != nil {
		return "", err
	}
	return result.Content[0].(*mcp.TextContent).Text, nil
}

func (h *mcpHost) wantServed(t *testing.T) {
	t.Helper()
	email, err := h.whoAmI(t.Context())
	want.NoError(t, err)
	want.Equal(t, "the user at the server", email, h.email)
}
