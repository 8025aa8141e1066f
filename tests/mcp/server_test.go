package mcp

import (
	"fmt"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func boundToken(t *testing.T, g *harness.Gateway, resource string) string {
	agent := g.Agent(t)
	return agent.Token(agent.IdentityIDJAG(g.IDJAG(harness.NewUser())).OK().Assertion, "resource="+g.URL+resource)
}

func TestTheToolsOnOffer(t *testing.T) {
	t.Parallel()
	described := harness.Start(t, harness.Config{Files: notesFile(t), Directive: withCatalogue + "name Notes\ndeny /api/admin/*"})
	for g, wanted := range map[*harness.Gateway][]string{
		plainSite.On(t, harness.Bolt): {"api_get", "api_send"},
		described:                     {"api_get", "api_send", "describe_operation", "search_api"},
	} {
		c := connect(t, g, writerKey(t, g))
		list, err := c.ListTools(t.Context(), nil)
		want.NoError(t, err)
		want.Equal(t, "the list's cache scope", list.CacheScope, "private")
		var names []string
		for _, tool := range list.Tools {
			names = append(names, tool.Name)
			hints := tool.Annotations
			want.Equal(t, tool.Name+" only reads", hints.ReadOnlyHint, tool.Name != "api_send")
			want.Equal(t, tool.Name+" is destructive", hints.DestructiveHint != nil && *hints.DestructiveHint, tool.Name == "api_send")
		}
		want.Set(t, "the tools", names, wanted)
		want.Equal(t, "the instructions name search_api", strings.Contains(c.InitializeResult().Instructions, "search_api"), g == described)
	}

	c := connect(t, described, described.Agent(t).AnonymousKey())
	want.NoText(t, "the index", c.call("search_api", nil).ok("GET /api/notes", "describe_operation").text, "admin", "/agent/api")
	c.call("search_api", harness.JSON{"query": "write note"}).ok("\n\n- `POST /api/notes` Write a note — needs `api.write`, which you lack")
	c.call("describe_operation", harness.JSON{"method": "POST", "path": "/api/notes"}).ok("`text` (required string)")
	c.call("describe_operation", harness.JSON{"method": "GET", "path": "/api/admin/keys"}).fails("No operation")
	want.NoText(t, "a refusal", c.get("/api/admin/keys").fails("HTTP 403", "search_api lists").text, "/agent/api")
}

func TestWhoMayConnect(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		PublicURL: "https://notes.example", Files: notesFile(t),
		Site:      "rewrite /shortcut /files/a",
		Directive: withCatalogue + "passthrough\nresource /api\nresource /files",
	})
	agent, call := g.Agent(t), getMessage(1, "/api/notes")

	challenge := agent.Send("POST", "/mcp", call).WantError(401, "unauthorized").Header.Get("WWW-Authenticate")
	want.Equal(t, "the challenge", challenge, `Bearer resource_metadata="`+g.URL+harness.ResourceMetadataPath+`/mcp", scope="api.read api.write"`)
	want.Equal(t, "the resource", agent.Get(harness.ResourceMetadataPath+"/mcp").OK().Member("resource"), `"`+g.URL+`/mcp"`)
	post(agent, boundToken(t, g, "/api"), call).WantError(401, "invalid_token")

	bound := boundToken(t, g, "/mcp")
	post(agent, bound, call, "Origin: https://other.example").WantError(403, "access_denied")
	for _, direct := range []string{"/api/notes", "/mcp/x", "/%6dcp/x", "/mcp%2Fx", "/MCP"} {
		want.Equal(t, direct+" is forwarded", agent.Raw("GET", direct, "", "Authorization: Bearer "+bound).Forwarded(), false)
	}
	agent.API("GET", "/mcp", bound).WantStatus(405)
	want.Equal(t, "requests upstream", len(g.Upstream.Received()), 0)

	// The Host is public while the listener is on loopback, as behind a tunnel.
	want.Text(t, "the answer", post(agent, bound, call, "Origin: "+g.URL).OK().Body, "HTTP 200")
	c := connect(t, g, bound)
	c.get("/api/notes").ok()
	c.get("/elsewhere").ok()
	for _, path := range []string{"/files", "/files/a", "/FILES/a", "/%66iles/a", "/shortcut"} {
		c.get(path).fails("another resource")
	}
	connect(t, g, writerKey(t, g)).get("/files/a").ok()
}

func TestMessagesHaveLimits(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: withTools})
	agent, key := g.Agent(t), writerKey(t, g)
	batch := func(size int) string {
		var calls []string
		for id := range size {
			calls = append(calls, getMessage(id, "/notes"))
		}
		return " [" + strings.Join(calls, ",") + "]"
	}
	post(agent, key, batch(11)).WantError(400, "invalid_request")
	post(agent, key, batch(11)+"x").WantError(400, "invalid_request")
	agent.Raw("POST", "/mcp", "", append(mcpHeaders(key), "Content-Length: 16777217")...).WantError(413, "invalid_request")
	for _, size := range []int{1<<20 + 1, 15 << 20} { // from a client that reads only once it has sent all
		agent.Raw("POST", "/mcp", strings.Repeat(" ", size), append(mcpHeaders(key), fmt.Sprint("Content-Length: ", size))...).WantError(413, "invalid_request")
	}
	for _, malformed := range []string{"", "null", "[]", "[null]", "{", `{"jsonrpc":"2.0","id":1,"method":"tools/call"}`, strings.Repeat(`{"a":`, 200_000)} {
		post(agent, key, malformed).WantStatus(400)
	}
	want.Equal(t, "requests upstream", len(g.Upstream.Received()), 0)
	want.Equal(t, "results in a batch", strings.Count(post(agent, key, batch(10)).OK().Body, "HTTP 200"), 10)
}

func TestEachToolCallCountsOnce(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Files: notesFile(t), Directive: withCatalogue + "rate_limit agent 4 24h\npublic /api/health"})
	key := writerKey(t, g)
	c := connect(t, g, key)
	c.get("/api/notes").ok()
	c.get("/api/health").ok()
	c.call("search_api", nil).ok()
	g.Agent(t).API("GET", "/agent/api", key).OK()
	c.get("/api/notes").fails("HTTP 429", "Retry-After")
	c.call("search_api", nil).fails()
	g.Agent(t).API("GET", "/agent/api", key).WantError(429, "rate_limited")
}
