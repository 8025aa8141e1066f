package oauth

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestUnacceptableDocumentsGetAPage(t *testing.T) {
	t.Parallel()
	g, host := site.On(t, harness.Bolt), provider.Start(t)
	host.Handle("/target", document(host.Issuer+"/moved", nil))
	host.Handle("/moved", http.RedirectHandler("/target", http.StatusFound))
	for id, cause := range map[string]string{
		publish(host, nil) + "?":     "byte for byte",
		publish(host, nil) + "#":     "fragment",
		host.Issuer + "/a/../client": "dot segment",
		host.Issuer:                  "no path",
		host.Issuer + "/missing":     "404",
		host.Issuer + "/moved":       "redirect",
		publish(host, provider.Object{"padding": strings.Repeat("x", 1<<20)}):              "too large",
		publish(host, provider.Object{"client_secret": "s"}):                               "client_secret",
		publish(host, provider.Object{"token_endpoint_auth_method": "client_secret_post"}): "token_endpoint_auth_method",
		publish(host, provider.Object{"redirect_uris": []string{"file:///callback"}}):      "no usable redirect URI",
	} {
		wantDeadEnd(t, g, g.Agent(t).OAuthClient(id).Authorization(), 400, cause)
	}
	want.Equal(t, "fetches of a redirect's target", host.Fetches("/target"), 0)
}

func TestPublicSiteFetchesNothingFromLoopback(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{PublicURL: "https://notes.example.com", Directive: harness.CodeFlow})
	agent, id := g.Agent(t), publish(g.Provider, nil)
	for _, id := range []string{id, strings.Replace(id, "http://127.0.0.1", "https://localhost", 1)} {
		wantDeadEnd(t, g, agent.OAuthClient(id).Authorization(), 400, "loopback")
		agent.OAuthClient(id).Refresh("agr_x").WantError(401, "invalid_client")
	}
	registration := harness.JSON(signsByKey(g.Provider))
	registration["redirect_uris"] = []string{harness.Callback}
	agent.Post(harness.RegisterPath, registration).WantError(400, "invalid_client_metadata")
	want.Equal(t, "fetches", g.Provider.Fetches("/"), 0)
}

func TestDocumentThatAlsoListsNoneNeedsNoKey(t *testing.T) {
	t.Parallel()
	g := site.On(t, harness.Bolt)
	members := signsByKey(g.Provider)
	members["token_endpoint_auth_methods_supported"] = []string{"private_key_jwt", "none"}
	client := g.Agent(t).OAuthClient(publish(g.Provider, members))
	tokens := client.SignIn(harness.NewEmail())
	client.Signer = g.Provider
	client.Refresh(tokens.RefreshToken).Tokens()
}

func TestOutageOfADocumentEndsNoGrant(t *testing.T) {
	t.Parallel()
	config := harness.Config{Directive: unlimitedSite}
	g := harness.Start(t, config)
	agent, host, email := g.Agent(t), g.Provider, harness.NewEmail()
	client := agent.OAuthClient(host.Issuer + "/client")
	host.Handle("/client", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		document(client.ID, nil).ServeHTTP(w, r)
	}))
	tokens := client.SignIn(email)

	// The last good copy stands in, also after a reload.
	host.SetFault(provider.Fault{Down: true})
	g.Reload(t, config)
	fetches := host.Fetches("/client")
	harness.Eventually(t, "two fetches to fail", func() bool {
		g.Person(t, email).Open(client.Authorization().URL).OK()
		return host.Fetches("/client") >= fetches+2
	})
	tokens = client.Refresh(tokens.RefreshToken).Tokens()

	// With no copy, the client is told to wait.
	g.Restart(t)
	wantDeadEnd(t, g, client.Authorization(), 503, "cannot be fetched")
	client.Refresh(tokens.RefreshToken).WantError(503, "temporarily_unavailable")
	want.ActsFor(t, agent, tokens.AccessToken, email)
	host.SetFault(provider.Fault{})
	harness.Eventually(t, "the refresh token to work", func() bool { return client.Refresh(tokens.RefreshToken).Status == 200 })

	host.Handle("/client", http.NotFoundHandler())
	harness.Eventually(t, "a 404 to drop the copy", func() bool { return g.Person(t, email).Open(client.Authorization().URL).Status == 400 })
}

func TestFloodOfUnknownDocumentsIsBoundedAndBlocksNoGrant(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: unlimitedSite})
	agent := g.Agent(t)
	client := agent.OAuthClient(publish(g.Provider, nil))
	tokens := client.SignIn(harness.NewEmail())
	g.Restart(t) // so that the node holds no copy

	asked := 0
	harness.Eventually(t, "a flood to be turned away", func() bool {
		var last harness.Reply
		for range 100 {
			asked++
			last = agent.Get(agent.OAuthClient(fmt.Sprint(g.Provider.Issuer, "/unknown/", asked)).Authorization().URL)
		}
		return last.Status == 503
	})
	if fetches := g.Provider.Fetches("/unknown/"); fetches >= asked {
		t.Errorf("%d requests caused %d fetches", asked, fetches)
	}
	other := agent.OAuthClient(publish(g.Provider, nil))
	other.Refresh(tokens.RefreshToken).WantStatus(503)
	client.Refresh(tokens.AccessToken).WantStatus(503)
	client.Refresh(tokens.RefreshToken).Tokens()
}
