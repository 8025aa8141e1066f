package edge

import (
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// Each test here guards against a fault that another gateway has shipped in
// forwarding requests.

// Caddy CVE-2026-30851.
func TestForgedIdentityIsRemovedWhenThereIsNoValue(t *testing.T) {
	t.Parallel()
	agent := harness.RuledSite.On(t, harness.Bolt).Agent(t)
	forger := agent.With("X-Remote-User: forged", "X-Agent-User-Email: forged", "X-Agent-Identity: forged")
	want.NoText(t, "as an anonymous agent", forger.API("GET", "/notes", agent.AnonymousKey()).OK().Body, "forged")
	want.NoText(t, "on a public route", forger.Get("/health").OK().Body, "forged")
}

// oauth2-proxy CVE-2025-64484.
func TestIdentityHeadersAreRemovedInAnySpelling(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		// Caddy drops these spellings itself, so an earlier handler adds them.
		Sites: `http://:{$PORT} {
			route {
				request_header X_Remote_User forged
				request_header X.Remote.User forged
				request_header x-remote_USER forged
				request_header X_Agent_User_Email forged
				request_header X.Agent.Scopes forged
				request_header X_Other kept
				agent_auth {
					public_url {$PUBLIC_URL}
					store {$STORE}
					public /health
					header X-Remote-User {http.auth.user.email}
					` + harness.AllFlows + `
				}
				reverse_proxy {$UPSTREAM}
			}
		}`,
	})
	agent := g.Agent(t).With("X_Remote_User: forged")
	for _, path := range []string{"/things", "/health"} {
		reply := agent.API("GET", path, agent.AnonymousKey()).OK()
		want.Text(t, path, reply.Body, "kept")
		want.NoText(t, path, reply.Body, "forged")
	}
}

// Oathkeeper GHSA-w9mr-28mw-j8hg.
func TestConnectionHeaderCannotRemoveTheIdentity(t *testing.T) {
	t.Parallel()
	agent, user := harness.StandardSite.On(t, harness.Bolt).Agent(t), harness.NewUser()
	upstream := agent.Raw("GET", "/things", "", "Authorization: Bearer "+agent.Verified(user).Credential,
		"Connection: keep-alive, x-remote-user,X-Agent-Scopes", "Connection: X-AGENT-USER-EMAIL, X-Hop", "X-Hop: gone",
	).Echo().Header
	want.Equal(t, "X-Remote-User", upstream.Get("X-Remote-User"), user.Email)
	want.Equal(t, "X-Agent-User-Email", upstream.Get("X-Agent-User-Email"), user.Email)
	want.Equal(t, "X-Agent-Scopes", upstream.Get("X-Agent-Scopes"), "api.read api.write")
	want.Equal(t, "an ordinary hop-by-hop header", upstream.Get("X-Hop"), "")
}

// Oathkeeper CVE-2026-33494, Pomerium CVE-2023-33189.
func TestPathsThatBackendsReadDifferentlyAreRefused(t *testing.T) {
	t.Parallel()
	agent := harness.RuledSite.On(t, harness.Bolt).Agent(t)
	for _, target := range []string{
		"/public/../keys", "/keys/../public/a", "/public/./a", "/public/a/..", "/public/%2e%2e/keys", "/public/.%2E/keys",
		"/public/%252e%252e/keys", "/public/..%2fkeys", "/public/a%2Fb", "/public/a%252fb",
		`/public/..\keys`, "/public/..%5Ckeys", "/public/a%00", "/public/..;/keys", "/public/a;b",
	} {
		agent.Raw("GET", target, "").WantError(400, "")
	}
	for _, target := range []string{"//keys", "/public//secret", "/public/%73ecret", "/public/SECRET", "http://other.example/keys"} {
		want.Equal(t, target+" is forwarded", agent.Raw("GET", target, "").Forwarded(), false)
	}
}

// oauth2-proxy CVE-2025-54576 and CVE-2026-41059.
func TestQueryOrFragmentCannotMakeARoutePublic(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		Site:      "@styles path *.css",
		Directive: harness.AllFlows + "public @styles\npublic /health",
	})
	agent := g.Agent(t)
	agent.Raw("GET", "/site.css?v=1", "").Echo()
	for _, target := range []string{"/things?/health", "/things?a=.css", "/things#.css", "/things#/health", "/things?#.css"} {
		want.Equal(t, target+" is forwarded", agent.Raw("GET", target, "").Forwarded(), false)
	}
}

// ESPv2 CVE-2023-30845.
func TestMethodOverrideMustPassTheRules(t *testing.T) {
	t.Parallel()
	agent := harness.RuledSite.On(t, harness.Bolt).Agent(t)
	reader := agent.With("Authorization: Bearer " + agent.AnonymousKey())
	author := agent.With("Authorization: Bearer " + agent.Verified(harness.NewUser()).Credential)
	for _, name := range []string{"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"} {
		author.Send("POST", "/notes/1", "", name+": delete").WantError(403, "")
		reader.Send("POST", "/notes/1", "", name+": GET").WantError(403, "")
		author.Send("POST", "/notes/1", "", name+": GET").Echo()
	}
	for _, query := range []string{"_method=DELETE", "%5Fmethod=delete", "_method=GET&_method=DELETE"} {
		reader.Get("/notes/1?"+query).WantError(403, "")
		author.Send("POST", "/notes/1", "a=1&"+query, "Content-Type: application/x-www-form-urlencoded; charset=utf-8").WantError(403, "")
	}
	multipart := "--b\r\nContent-Disposition: form-data; name=\"_method\"\r\n\r\nDELETE\r\n--b--\r\n"
	author.Send("POST", "/notes/1", multipart, "Content-Type: multipart/form-data; boundary=b").WantError(403, "")
}

// oauth2-proxy CVE-2026-40575.
func TestForwardedHeadersSteerNothing(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Global: harness.TrustForwardedFor, Directive: harness.AllFlows + "public /health"})
	const foreign = "other.example"
	agent, email := g.Agent(t).With(
		"Host: "+foreign, "X-Forwarded-Host: "+foreign, "X-Forwarded-Proto: https", "Forwarded: host="+foreign,
		"X-Forwarded-Uri: /health", "X-Original-Url: /health", "X-Forwarded-Method: GET", "X-Forwarded-Prefix: /"+foreign,
	), harness.NewEmail()
	for _, reply := range []harness.Reply{
		agent.Get(harness.ResourceMetadataPath), agent.Get(harness.ServerMetadataPath), agent.Get("/auth.md"),
		agent.AuthEmail(email), agent.IdentityEmail(email),
	} {
		want.Text(t, "the answer", reply.OK().Body, g.URL)
		want.NoText(t, "the answer", reply.Body, foreign)
	}
	want.Prefix(t, "the mailed link", g.Mail.Next(t, email).Link(), g.URL+"/")
	want.Prefix(t, "resource_metadata", harness.BearerChallenge(t, agent.Get("/things").WantError(401, ""))["resource_metadata"], g.URL+"/")
	agent.API("POST", "/things", agent.AnonymousKey()).WantError(403, "insufficient_scope")
	agent.AuthIDJAG(g.Provider.IDJAG("https://"+foreign, harness.NewUser())).WantError(400, "invalid_audience")
}

// Oathkeeper CVE-2021-32701 and CVE-2026-33496.
func TestCacheServesNoOtherScopeOrIssuer(t *testing.T) {
	t.Parallel()
	second := provider.Start(t)
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + "provider " + second.Issuer + " {\nfirst_link trust\n}"})
	agent, user := g.Agent(t), harness.NewUser()
	key := agent.AnonymousKey()
	for range 2 {
		want.ReadOnly(t, agent, key)
	}

	first := agent.Verified(user)
	agent.AuthIDJAG(second.IDJAG(g.URL, user, provider.SignedBy(g.Provider.Keys()[0]))).WantError(400, "invalid_signature")
	namesake := provider.User{Subject: user.Subject, Email: harness.NewEmail()}
	want.ActsFor(t, agent, agent.AuthIDJAG(second.IDJAG(g.URL, namesake)).OK().Credential, namesake.Email)
	agent.Logout(second.Logout(g.URL, namesake)).OK()
	want.ActsFor(t, agent, first.Credential, user.Email)
}

// Caddy CVE-2026-30852.
func TestUserTextIsNotExpandedAsAPlaceholder(t *testing.T) {
	t.Parallel()
	g := harness.RuledSite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	user.Email = "{env.port}" + user.Email
	const platform = "{env.PORT} {http.request.method} {http.auth.user.id}"
	upstream := agent.API("GET", "/notes", agent.Verified(user, provider.Claim("agent_platform", platform)).Credential).Echo().Header
	want.Equal(t, "X-Platform", upstream.Get("X-Platform"), platform)
	want.Equal(t, "X-Agent-Platform", upstream.Get("X-Agent-Platform"), platform)
	want.Equal(t, "X-Remote-User", upstream.Get("X-Remote-User"), user.Email)

	broken := agent.AuthIDJAG(g.IDJAG(harness.NewUser(), provider.Claim("agent_platform", "a\r\nX-Admin: yes")))
	if broken.Status != 400 {
		want.Equal(t, "X-Admin", agent.API("GET", "/notes", broken.OK().Credential).Echo().Header.Get("X-Admin"), "")
	}
}
