package tests

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// ruledSite has its own scopes and rules, and maps every placeholder.
var ruledSite = harness.Share(harness.Config{
	Site: `
		@reading {
			method GET HEAD
			path /notes /notes/*
		}
		@creating {
			method POST
			path /notes /notes/*
		}`,
	Directive: `
		anonymous notes.read
		scope notes.read
		scope notes.create
		scope notes.admin
		grant notes.read notes.create
		deny /public/secret*
		public /public/*
		public /health
		deny /keys*
		require @reading notes.read
		require @creating notes.create
		require /notes* notes.admin
		require /both notes.read notes.create
		header X-Remote-User {http.auth.user.email}
		header X-Who "{http.auth.user.id} via {http.auth.user.registration}"
		header X-Facts "{http.auth.user.status}|{http.auth.user.scopes}|{http.auth.user.provider}"
		header X-Platform {http.auth.user.platform}
		rate_limit off
	` + harness.TrustedProvider + harness.Mail,
})

// identityHeaders returns the X-Agent-* headers in any spelling, one a line.
func identityHeaders(header http.Header) []string {
	var lines []string
	for name, values := range header {
		if strings.HasPrefix(strings.ToLower(name), "x") && strings.Contains(strings.ToLower(name), "agent") {
			lines = append(lines, name+": "+strings.Join(values, ", "))
		}
	}
	return lines
}

func TestEdgeSendsTheIdentityUpstream(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		anonymous := agent.AuthAnonymous().OK()
		wantSet(t, "anonymous", identityHeaders(wantAlive(t, agent, anonymous.Credential)), []string{
			"X-Agent-Registration: " + anonymous.RegistrationID, "X-Agent-Scopes: api.read", "X-Agent-Status: anonymous",
		})

		claimed := agent.ClaimedKey(user.Email)
		upstream := wantAlive(t, agent, claimed.Credential)
		ofUser := []string{
			"X-Agent-Scopes: api.read api.write",
			"X-Agent-User-Id: " + upstream.Get("X-Agent-User-Id"), "X-Agent-User-Email: " + user.Email,
		}
		wantSet(t, "claimed", identityHeaders(upstream), append(ofUser,
			"X-Agent-Registration: "+claimed.RegistrationID, "X-Agent-Status: claimed"))

		verified := agent.Verified(user)
		wantSet(t, "verified", identityHeaders(wantAlive(t, agent, verified.Credential)), append(ofUser,
			"X-Agent-Registration: "+verified.RegistrationID, "X-Agent-Status: verified",
			"X-Agent-Provider: "+g.Provider.Issuer, "X-Agent-Platform: "+provider.Platform))
	})
}

func TestEdgeFillsPlaceholders(t *testing.T) {
	t.Parallel()
	g := ruledSite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	verified := agent.Verified(user, provider.Claim("scope", "notes.read"))
	upstream := agent.API("GET", "/notes", verified.Credential).Echo().Header
	wantEqual(t, "X-Remote-User", upstream.Get("X-Remote-User"), user.Email)
	wantEqual(t, "X-Who", upstream.Get("X-Who"), upstream.Get("X-Agent-User-Id")+" via "+verified.RegistrationID)
	wantEqual(t, "X-Facts", upstream.Get("X-Facts"), "verified|notes.read|"+g.Provider.Issuer)
	wantEqual(t, "X-Platform", upstream.Get("X-Platform"), provider.Platform)

	upstream = agent.API("GET", "/notes", agent.AnonymousKey()).Echo().Header
	for _, name := range []string{"X-Remote-User", "X-Who", "X-Facts", "X-Platform"} {
		wantSet(t, name+" of an anonymous agent", upstream.Values(name), nil)
	}
}

func TestEdgeCleansHeadersAndTrailers(t *testing.T) {
	t.Parallel()
	g := ruledSite.On(t, harness.Bolt)
	agent := g.Agent(t).With("Authorization: Bearer " + g.Agent(t).Verified(harness.NewUser()).Credential)
	for _, path := range []string{"/notes", "/public/form"} {
		body := "2\r\nhi\r\n0\r\nX-Agent-User-Email: forged\r\nX-Remote-User: forged\r\nx_agent_scopes: forged\r\nX-Checksum: kept\r\n\r\n"
		reply := agent.Raw("POST", path, body,
			"Content-Type: text/plain", "Transfer-Encoding: chunked", "Trailer: X-Agent-User-Email, X-Checksum",
			"X-Agent-Status: forged", "x-agent-anything: forged", "X-AGENT-USER-ID: forged", "x-remote-user: forged", "X-Other: kept")
		echo := reply.Echo()
		wantNoText(t, path, reply.Body, "forged")
		wantEqual(t, path+" X-Other", echo.Header.Get("X-Other"), "kept")
		wantEqual(t, path+" body", string(echo.Body), "hi")
	}
}

func TestEdgeKeepsTokensAndCookiesApart(t *testing.T) {
	t.Parallel()
	g := ruledSite.On(t, harness.Bolt)
	for _, path := range []string{"/notes/login", "/public/login"} {
		g.Upstream.Handle(path, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Set-Cookie", "session=new") })
	}
	agent := g.Agent(t).With("Cookie: session=old")
	key := agent.AnonymousKey()

	guarded := agent.API("GET", "/notes", key)
	wantSet(t, "Authorization", guarded.Echo().Header.Values("Authorization"), nil)
	wantNoText(t, "what the upstream got", guarded.Body, key, "session=old")
	wantSet(t, "Set-Cookie", agent.API("GET", "/notes/login", key).OK().Header.Values("Set-Cookie"), nil)

	public := agent.API("GET", "/public/page", key)
	wantSet(t, "the identity on a public route", identityHeaders(public.Echo().Header), nil)
	wantNoText(t, "what the upstream got", public.Body, key)
	agent.API("GET", "/public/page", "agk_dead").Echo()

	browser := agent.Get("/public/page", "Authorization: Basic YWRhOnB3").Echo().Header
	wantEqual(t, "a browser's Cookie", browser.Get("Cookie"), "session=old")
	wantEqual(t, "a browser's Authorization", browser.Get("Authorization"), "Basic YWRhOnB3")
	wantEqual(t, "a browser's Set-Cookie", agent.Get("/public/login").OK().Header.Get("Set-Cookie"), "session=new")
}

func TestEdgeTakesTheTokenFromOneHeaderOnly(t *testing.T) {
	t.Parallel()
	agent := standardSite.On(t, harness.Bolt).Agent(t)
	key := agent.AnonymousKey()
	for _, scheme := range []string{"bearer ", "BEARER ", "bEaReR "} {
		agent.Get("/things", "Authorization: "+scheme+key).Echo()
	}
	for _, value := range []string{"Basic " + key, "Bearer", "Bearer " + key + "x", "Bearer " + key[:len(key)-1], "Bearer " + strings.Repeat("a", 9000)} {
		agent.Get("/things", "Authorization: "+value).WantError(401, "")
	}
	agent.Get("/things?access_token="+key).WantError(401, "")
	agent.API("GET", "/things", key, "Authorization: Bearer "+key).WantError(400, "")
	agent.API("GET", "/things", key, "Authorization: Basic YWRhOnB3").WantError(400, "")
}

func TestEdgePassesOrdinaryURLsByteForByte(t *testing.T) {
	t.Parallel()
	agent := standardSite.On(t, harness.Bolt).Agent(t)
	agent = agent.With("Authorization: Bearer " + agent.AnonymousKey())
	for _, target := range []string{
		"/", "/Things/", "/a//b", "/a%20b/%C3%A9/%c3%a9", "/%41", "/a+b,c:d@e=f", "/.hidden/a..b/...", "/100%25",
		"/things?b=2&a=1&a=%2F..%2F", "/things?path=../x", "/things?",
	} {
		wantEqual(t, "the URI upstream", agent.Raw("GET", target, "").Echo().URI, target)
	}
}

func TestEdgeAllowInPath(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + "allow_in_path encoded_slash"})
	agent := g.Agent(t).With("Authorization: Bearer " + g.Agent(t).AnonymousKey())
	wantEqual(t, "the URI upstream", agent.Raw("GET", "/projects/a%2Fb", "").Echo().URI, "/projects/a%2Fb")
	agent.Raw("GET", "/a;v=1", "").WantError(400, "")

	g.Reload(t, harness.Config{Directive: harness.AllFlows + "allow_in_path encoded_slash semicolon"})
	wantEqual(t, "the URI upstream", agent.Raw("GET", "/a;v=1", "").Echo().URI, "/a;v=1")
	for _, target := range []string{"/a/..;/b", "/a%2F..%2Fb", "/a/..%2fb", "/a%252Fb"} {
		agent.Raw("GET", target, "").WantError(400, "")
	}
}

func TestEdgeLetsOnlyWebSocketsUpgrade(t *testing.T) {
	t.Parallel()
	g := standardSite.On(t, harness.Bolt)
	agent := g.Agent(t).With("Connection: Upgrade")
	reader, writer := g.Agent(t).AnonymousKey(), g.Agent(t).Verified(harness.NewUser()).Credential
	for _, protocols := range []string{"h2c", "websocket, h2c", "TLS/1.2"} {
		agent.API("GET", "/things", writer, "Upgrade: "+protocols).WantError(400, "")
	}
	agent.API("GET", "/things", writer, "Upgrade: websocket", "Upgrade: h2c").WantError(400, "")
	agent.API("GET", "/things", reader, "Upgrade: WebSocket").WantError(403, "insufficient_scope")
	wantEqual(t, "Upgrade upstream", agent.API("GET", "/things", writer, "Upgrade: websocket").Echo().Header.Get("Upgrade"), "websocket")
}
