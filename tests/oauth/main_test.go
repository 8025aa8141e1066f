// These tests run OAuth's authorization-code flow, and sign-in by OpenID Connect.
package oauth

import (
	"crypto/rand"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/browser"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestMain(m *testing.M) {
	code := harness.Main(m)
	browser.Close()
	os.Exit(code)
}

const (
	hostedSecret = "s3cret with+odd/characters&more"
	// No test connects to this host, or to any other under .example.
	hostedCallback = "https://assistant.example/callback?tenant=1"

	limitedSite = harness.CodeFlow + `
		name "Example Notes"
		resource /mcp
		client desk {
			name "Company Desk"
			redirect_uri ` + harness.Callback + ` editor://desk/callback
		}
		client hosted "` + hostedSecret + `" {
			redirect_uri ` + harness.Callback + ` ` + hostedCallback + `
		}
	`
	unlimitedSite = limitedSite + "rate_limit off\n"
)

// site has no flow but this one, and no provider.
var site = harness.Share(harness.Config{Directive: unlimitedSite})

// signsByKey is the members of a document for private_key_jwt.
func signsByKey(host *provider.Provider) provider.Object {
	return provider.Object{"token_endpoint_auth_method": "private_key_jwt", "jwks_uri": host.Issuer + provider.JWKSPath}
}

// document returns a sound metadata document with changes.
func document(id string, changes provider.Object) http.Handler {
	members := provider.Object{"client_id": id, "client_name": "Documented Desk", "redirect_uris": []string{harness.Callback}}
	maps.Copy(members, changes)
	return provider.Document(members)
}

// publish serves a [document] at a new path of a host, and returns its URL.
func publish(host *provider.Provider, changes provider.Object) string {
	path := "/clients/" + rand.Text()
	host.Handle(path, document(host.Issuer+path, changes))
	return host.Issuer + path
}

// everyClient returns a client of each kind, for each way to authenticate.
func everyClient(agent harness.Agent, g *harness.Gateway) map[string]harness.OAuthClient {
	hosted := agent.OAuthClient("hosted")
	hosted.Secret = hostedSecret
	signing, registeredSigning := agent.OAuthClient(publish(g.Provider, signsByKey(g.Provider))), agent.RegisterClient(harness.JSON(signsByKey(g.Provider)))
	signing.Signer, registeredSigning.Signer = g.Provider, g.Provider
	return map[string]harness.OAuthClient{
		"configured":               agent.OAuthClient("desk"),
		"configured with a secret": hosted,
		"documented":               agent.OAuthClient(publish(g.Provider, nil)),
		"documented with a key":    signing,
		"registered":               agent.RegisterClient(nil),
		"registered with a secret": agent.RegisterClient(harness.JSON{"token_endpoint_auth_method": "client_secret_post"}),
		"registered with a key":    registeredSigning,
	}
}

// wantDeadEnd wants a page that names a cause, and no way on to the client.
func wantDeadEnd(t *testing.T, g *harness.Gateway, asked harness.Authorization, status int, cause string) {
	t.Helper()
	page := g.Person(t, "").Staying().Open(asked.URL)
	if page.Status != status || page.Header.Get("Location") != "" || len(page.Forms()) > 0 {
		t.Errorf("%.200s: want a page with status %d and no form, got %d: %s", asked.URL, status, page.Status, page.Text())
	}
	want.Text(t, "the page", page.Text(), cause)
}

// records counts all that the store holds.
func records(t *testing.T, g *harness.Gateway) int {
	t.Helper()
	return g.Operator(t).Object("backup", filepath.Join(t.TempDir(), "backup")).Records
}
