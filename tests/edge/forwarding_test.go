package edge

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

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
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		anonymous := agent.AuthAnonymous().OK()
		want.Set(t, "anonymous", identityHeaders(want.Alive(t, agent, anonymous.Credential)), []string{
			"X-Agent-Registration: " + anonymous.RegistrationID, "X-Agent-Scopes: api.read", "X-Agent-Status: anonymous",
		})

		claimed := agent.ClaimedKey(user.Email)
		upstream := want.Alive(t, agent, claimed.Credential)
		ofUser := []string{
			"X-Agent-Scopes: api.read api.write",
			"X-Agent-User-Id: " + upstream.Get("X-Agent-User-Id"), "X-Agent-User-Email: " + user.Email,
		}
		want.Set(t, "claimed", identityHeaders(upstream), append(ofUser,
			"X-Agent-Registration: "+claimed.RegistrationID, "X-Agent-Status: claimed"))

		verified := agent.Verified(user)
		want.Set(t, "verified", identityHeaders(want.Alive(t, agent, verified.Credential)), append(ofUser,
			"X-Agent-Registration: "+verified.RegistrationID, "X-Agent-Status: verified",
			"X-Agent-Provider: "+g.Provider.Issuer, "X-Agent-Platform: "+provider.Platform))
	})
}

func TestEdgeFillsPlaceholders(t *testing.T) {
	t.Parallel()
	g := harness.RuledSite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	verified := agent.Verified(user, provider.Claim("scope", "notes.read"))
	upstream := agent.API("GET", "/notes", verified.Credential).Echo().Header
	want.Equal(t, "X-Remote-User", upstream.Get("X-Remote-User"), user.Email)
	want.Equal(t, "X-Who", upstream.Get("X-Who"), upstream.Get("X-Agent-User-Id")+" via "+verified.RegistrationID)
	want.Equal(t, "X-Facts", upstream.Get("X-Facts"), "verified|notes.read|"+g.Provider.Issuer)
	want.Equal(t, "X-Platform", upstream.Get("X-Platform"), provider.Platform)

	upstream = agent.API("GET", "/notes", agent.AnonymousKey()).Echo().Header
	for _, name := range []string{"X-Remote-User", "X-Who", "X-Facts", "X-Platform"} {
		want.Set(t, name+" of an anonymous agent", upstream.Values(name), nil)
	}
}

func TestEdgeCleansHeadersAndTrailers(t *testing.T) {
	t.Parallel()
	g := harness.RuledSite.On(t, harness.Bolt)
	agent := g.Agent(t).With("Authorization: Bearer " + g.Agent(t).Verified(harness.NewUser()).Credential)
	for _, path := range []string{"/notes", "/public/form"} {
		body := "2\r\nhi\r\n0\r\nX-Agent-User-Email: forged\r\nX-Remote-User: forged\r\nx_agent_scopes: forged\r\nX-Checksum: kept\r\n\r\n"
		reply := agent.Raw("POST", path, body,
			"Content-Type: text/plain", "Transfer-Encoding: chunked", "Trailer: X-Agent-User-Email, X-Checksum",
			"X-Agent-Status: forged", "x-agent-anything: forged", "X-AGENT-USER-ID: forged", "x-remote-user: forged", "X-Other: kept")
		echo := reply.Echo()
		want.NoText(t, path, reply.Body, "forged")
		want.Equal(t, path+" X-Other", echo.Header.Get("X-Other"), "kept")
		want.Equal(t, path+" body", string(echo.Body), "hi")
	}
}

func TestEdgeKeepsTokensAndCookiesApart(t *testing.T) {
	t.Parallel()
	g := harness.RuledSite.On(t, harness.Bolt)
	for _, path := range []string{"/notes/login", "/public/login"} {
		g.Upstream.Handle(path, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Set-Cookie", "session=new") })
	}
	agent := g.Agent(t).With("Cookie: session=old")
	key := agent.AnonymousKey()

	guarded := agent.API("GET", "/notes", key)
	want.Set(t, "Authorization", guarded.Echo().Header.Values("Authorization"), nil)
	want.NoText(t, "what the upstream got", guarded.Body, key, "session=old")
	want.Set(t, "Set-Cookie", agent.API("GET", "/notes/login", key).OK().Header.Values("Set-Cookie"), nil)

	public := agent.API("GET", "/public/page", key)
	want.Set(t, "the identity on a public route", identityHeaders(public.Echo().Header), nil)
	want.NoText(t, "what the upstream got", public.Body, key)
	agent.API("GET", "/public/page", "agk_dead").Echo()

	browser := agent.Get("/public/page", "Authorization: Basic YWRhOnB3").Echo().Header
	want.Equal(t, "a browser's Cookie", browser.Get("Cookie"), "session=old")
	want.Equal(t, "a browser's Authorization", browser.Get("Authorization"), "Basic YWRhOnB3")
	want.Equal(t, "a browser's Set-Cookie", agent.Get("/public/login").OK().Header.Get("Set-Cookie"), "session=new")
}

func TestEdgeTakesTheTokenFromOneHeaderOnly(t *testing.T) {
	t.Parallel()
	agent := harness.StandardSite.On(t, harness.Bolt).Agent(t)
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
	agent := harness.StandardSite.On(t, harness.Bolt).Agent(t)
	agent = agent.With("Authorization: Bearer " + agent.AnonymousKey())
	for _, target := range []string{
		"/", "/Things/", "/a//b", "/a%20b/%C3%A9/%c3%a9", "/%41", "/a+b,c:d@e=f", "/.hidden/a..b/...", "/100%25",
		"/things?b=2&a=1&a=%2F..%2F", "/things?path=../x", "/things?",
	} {
		want.Equal(t, "the URI upstream", agent.Raw("GET", target, "").Echo().URI, target)
	}
}

func TestEdgeAllowInPath(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + "allow_in_path encoded_slash"})
	agent := g.Agent(t).With("Authorization: Bearer " + g.Agent(t).AnonymousKey())
	want.Equal(t, "the URI upstream", agent.Raw("GET", "/projects/a%2Fb", "").Echo().URI, "/projects/a%2Fb")
	agent.Raw("GET", "/a;v=1", "").WantError(400, "")

	g.Reload(t, harness.Config{Directive: harness.AllFlows + "allow_in_path encoded_slash semicolon"})
	want.Equal(t, "the URI upstream", agent.Raw("GET", "/a;v=1", "").Echo().URI, "/a;v=1")
	for _, target := range []string{"/a/..;/b", "/a%2F..%2Fb", "/a/..%2fb", "/a%252Fb"} {
		agent.Raw("GET", target, "").WantError(400, "")
	}
}

func TestEdgeLetsOnlyWebSocketsUpgrade(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent := g.Agent(t).With("Connection: Upgrade")
	reader, writer := g.Agent(t).AnonymousKey(), g.Agent(t).Verified(harness.NewUser()).Credential
	// Java's own client offers the first, and Apache's the second.
	for _, protocols := range []string{"h2c", "TLS/1.2", "h2c, SPDY/3.1"} {
		upstream := agent.API("GET", "/things", reader, "Upgrade: "+protocols, "Connection: HTTP2-Settings", "HTTP2-Settings: AAEAAEAA").Echo().Header
		want.Equal(t, "the offer upstream", upstream.Get("Upgrade")+upstream.Get("Connection")+upstream.Get("HTTP2-Settings"), "")
	}
	agent.API("GET", "/things", writer, "Upgrade: websocket, h2c").WantError(400, "")
	agent.API("GET", "/things", writer, "Upgrade: websocket", "Upgrade: h2c").WantError(400, "")
	agent.API("GET", "/things", reader, "Upgrade: WebSocket").WantError(403, "insufficient_scope")
	want.Equal(t, "Upgrade upstream", agent.API("GET", "/things", writer, "Upgrade: websocket").Echo().Header.Get("Upgrade"), "websocket")
}
