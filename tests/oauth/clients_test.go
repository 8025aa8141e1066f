package oauth

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestEveryKindOfClientSignsIn(t *testing.T) {
	t.Parallel()
	site.Each(t, func(t *testing.T, g *harness.Gateway) {
		for kind, client := range everyClient(g.Agent(t), g) {
			t.Run(kind, func(t *testing.T) {
				agent, email := g.Agent(t), harness.NewEmail()
				client = client.Via(agent)
				approved := client.Approved(email)
				if client.Secret != "" || client.Signer != nil {
					agent.OAuthClient(client.ID).Redeem(approved).WantError(401, "invalid_client")
				}
				reply := client.Redeem(approved)
				want.NoStore(t, reply.OK())
				want.Equal(t, "the token", fmt.Sprint(reply.TokenType, " ", reply.ExpiresIn, " ", reply.Scope), "Bearer 3600 api.read api.write")
				want.ActsFor(t, agent, reply.AccessToken, email)

				if client.Secret != "" || client.Signer != nil {
					agent.OAuthClient(client.ID).Refresh(reply.Tokens().RefreshToken).WantError(401, "invalid_client")
				}
				want.ActsFor(t, agent, client.Refresh(reply.Tokens().RefreshToken).Tokens().AccessToken, email)
			})
		}
	})
}

// x/oauth2 tries Basic credentials first, with an empty secret if it has none.
func TestOAuth2LibrarySignsIn(t *testing.T) {
	t.Parallel()
	g := site.On(t, harness.Bolt)
	ctx := context.WithValue(t.Context(), oauth2.HTTPClient, g.Client())
	for id, secret := range map[string]string{"hosted": hostedSecret, "desk": "", publish(g.Provider, nil): ""} {
		config := oauth2.Config{
			ClientID: id, ClientSecret: secret, RedirectURL: harness.Callback,
			Endpoint: oauth2.Endpoint{AuthURL: g.URL + harness.AuthorizePath, TokenURL: g.URL + harness.TokenPath, AuthStyle: oauth2.AuthStyleInHeader},
		}
		email, verifier := harness.NewEmail(), oauth2.GenerateVerifier()
		page := g.Person(t, email).Consent(config.AuthCodeURL("s", oauth2.S256ChallengeOption(verifier)))
		code := page.Press(0).Returned(harness.Authorization{State: "s", RedirectURI: harness.Callback}).Get("code")
		token, err := config.Exchange(ctx, code, oauth2.VerifierOption(verifier))
		want.NoError(t, err)
		token, err = config.TokenSource(ctx, &oauth2.Token{RefreshToken: token.RefreshToken}).Token()
		want.NoError(t, err)
		want.ActsFor(t, g.Agent(t), token.AccessToken, email)
	}
}

func TestConfiguredClientWinsOverItsDocument(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.CodeFlow + "client {$PROVIDER}/client {\nredirect_uri editor://callback\n}"})
	id := g.Provider.Issuer + "/client"
	g.Provider.Handle("/client", document(id, nil))
	client := g.Agent(t).OAuthClient(id)
	wantDeadEnd(t, g, client.Authorization(), 400, "redirect_uri")
	tokens := client.SignIn(harness.NewEmail(), "redirect_uri=editor://callback")
	approved := client.Approved(harness.NewEmail(), "redirect_uri=editor://callback")
	want.Equal(t, "fetches", g.Provider.Fetches("/"), 0)

	// The document does not inherit the grants of the client that was removed.
	g.Reload(t, harness.Config{Directive: harness.CodeFlow})
	client.Refresh(tokens.RefreshToken).WantError(400, "invalid_grant")
	want.Text(t, "the code's refusal", client.Redeem(approved).WantError(400, "invalid_grant").Message, "no longer lists")
}

func TestRegistrationEchoesWhatWasAccepted(t *testing.T) {
	t.Parallel()
	agent := site.On(t, harness.Bolt).Agent(t)
	reply := agent.Post(harness.RegisterPath, harness.JSON{
		"client_name": "Desk", "redirect_uris": []string{"http://assistant.example/", "editor://callback"},
		"grant_types": []string{"authorization_code", "refresh_token", "urn:ietf:params:oauth:grant-type:device_code"}, "colour": "red",
	}).WantStatus(201)
	want.NoStore(t, reply)
	for name, wanted := range map[string]string{
		"client_name": `"Desk"`, "redirect_uris": `["editor://callback"]`, "grant_types": `["authorization_code","refresh_token"]`,
		"token_endpoint_auth_method": `"client_secret_basic"`, "client_secret_expires_at": "0", "colour": "",
	} {
		want.Equal(t, name, reply.Member(name), wanted)
	}

	agent.Post(harness.RegisterPath, harness.JSON{"redirect_uris": []string{"javascript:alert(1)"}}).WantError(400, "invalid_redirect_uri")
	agent.Send("POST", harness.RegisterPath, "[]").WantError(400, "invalid_client_metadata")
	agent.Post(harness.RegisterPath, harness.JSON{"client_name": strings.Repeat("x", 1<<17)}).WantError(413, "")
	agent.Get(harness.RegisterPath).WantError(405, "")
}

func TestClientWithoutANameIsListedByItsID(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: unlimitedSite})
	client, email := g.Agent(t).RegisterClient(harness.JSON{"client_name": ""}), harness.NewEmail()
	client.SignIn(email)
	want.Text(t, "the list", g.Operator(t).Run("list", "--user", email), client.ID)
}

func TestRegistrationsStoreNothingAndNeverEnd(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: unlimitedSite})
	agent, email := g.Agent(t), harness.NewEmail()
	client := agent.RegisterClient(harness.JSON{"token_endpoint_auth_method": "client_secret_post"})
	client.Post("/oauth2/revoke", "token="+client.SignIn(email).RefreshToken).OK()

	before := records(t, g)
	for range 200 {
		agent.RegisterClient(nil)
	}
	want.Equal(t, "records after a flood", records(t, g), before)

	g.Restart(t)
	want.ActsFor(t, agent, client.SignIn(email).AccessToken, email)
}

func TestClientAssertionsWorkOnceOnEveryNode(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Store: harness.Postgres, Directive: unlimitedSite})
	other := g.AddNode(t).Agent(t)
	client := g.Agent(t).OAuthClient(publish(g.Provider, signsByKey(g.Provider)))
	client.Signer = g.Provider
	signed := func(changes ...provider.Change) string {
		return "client_assertion=" + g.Provider.ClientAssertion(g.URL+harness.TokenPath, client.ID, changes...)
	}

	once := signed()
	refresh := client.Redeem(client.Approved(harness.NewEmail()), once, "client_id=").Tokens().RefreshToken
	for _, bad := range []string{
		once, signed(provider.SignedBy(provider.NewKey("ES256"))), signed(provider.Claim("aud", "https://other.example")),
		signed(provider.At("exp", -time.Hour)), signed(provider.Without("jti")),
	} {
		client.Via(other).Refresh(refresh, bad).WantError(401, "invalid_client")
	}
	client.Via(other).Refresh(refresh).Tokens()
}

func TestWhichClientsMayPresentIDJAGs(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: unlimitedSite + harness.Tenant("other", "first_link trust") +
		"provider {$PROVIDER} {\nfirst_link trust\nclient_ids {$PROVIDER}/signing {$PROVIDER}/either desk\n}"})
	agent, user, host := g.Agent(t), harness.NewUser(), g.Provider
	present := func(client harness.OAuthClient, changes ...provider.Change) harness.Reply {
		idjag := g.IDJAG(user, append(changes, provider.Claim("client_id", client.ID))...)
		return client.Post(harness.TokenPath, "grant_type="+harness.GrantJWTBearer, "assertion="+idjag)
	}
	for kind, client := range everyClient(agent, g) {
		if reply := present(client); kind == "configured with a secret" {
			reply.OK()
		} else {
			reply.WantError(401, "invalid_client")
		}
	}

	either := signsByKey(host)
	either["token_endpoint_auth_methods_supported"] = []string{"none", "private_key_jwt"}
	for path, members := range map[string]provider.Object{"/signing": signsByKey(host), "/either": either} {
		host.Handle(path, document(host.Issuer+path, members))
		client := agent.OAuthClient(host.Issuer + path)
		present(client).WantError(401, "invalid_client")
		client.Signer = host
		reply := present(client).OK()
		want.ActsFor(t, agent, reply.AccessToken, user.Email)
		want.Equal(t, "refresh_token", reply.Member("refresh_token"), "")
		present(client, harness.AsTenant(g, "other")...).WantError(400, "invalid_grant")
	}
}

func TestListedDocumentTurnsOnIDJAGsWithoutAClient(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: "dialects id-jag\nprovider {$PROVIDER} {\nfirst_link trust\nclient_ids {$PROVIDER}/hosted\n}"})
	agent, user, host := g.Agent(t), harness.NewUser(), g.Provider
	client := agent.OAuthClient(host.Issuer + "/hosted")
	client.Signer = host
	host.Handle("/hosted", document(client.ID, signsByKey(host)))
	present := func(parameters ...string) harness.Reply {
		idjag := g.IDJAG(user, provider.Claim("client_id", client.ID))
		return client.Post(harness.TokenPath, append(parameters, "grant_type="+harness.GrantJWTBearer, "assertion="+idjag)...)
	}
	once := "client_assertion=" + host.ClientAssertion(g.URL, client.ID)
	want.ActsFor(t, agent, present(once).OK().AccessToken, user.Email)
	present(once).WantError(401, "invalid_client")

	present("client_id=", "client_assertion="+host.ClientAssertion(g.URL, publish(host, signsByKey(host)))).WantError(401, "invalid_client")
	want.Equal(t, "fetches of documents that are not listed", host.Fetches("/clients/"), 0)
}
