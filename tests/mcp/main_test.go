// Package mcp tests the API's catalogue and the MCP server, with the SDK's client.
package mcp

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

const (
	withTools     = harness.AllFlows + "mcp\n"
	withCatalogue = withTools + "openapi {$DIR}/notes.yaml\n"
)

var plainSite = harness.Share(harness.Config{Directive: withTools + "deny /admin*\npublic /open/*"})

func notesFile(t *testing.T) map[string]string {
	return map[string]string{"notes.yaml": harness.ReadText(t, "testdata/notes.yaml")}
}

// site returns a site block around some lines, in which GATEWAY stands for agent_auth.
func site(lines, directive string) string {
	gateway := "agent_auth {\npublic_url {$PUBLIC_URL}\nstore {$STORE}\n" + directive + "\n}"
	return "http://:{$PORT} {\n" + strings.Replace(lines, "GATEWAY", gateway, 1) + "\n}\n"
}

func writerKey(t *testing.T, g *harness.Gateway) string {
	return g.Agent(t).Verified(harness.NewUser()).Credential
}

// client is the SDK's client, connected.
type client struct {
	t *testing.T
	*mcp.ClientSession
}

type withHeaders struct {
	http.RoundTripper
	header http.Header
}

func (w withHeaders) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	maps.Copy(r.Header, w.header)
	return w.RoundTripper.RoundTrip(r)
}

// connect sends a token, and further headers as pairs of name and value.
func connect(t *testing.T, g *harness.Gateway, token string, headers ...string) client {
	t.Helper()
	header := http.Header{"Authorization": {"Bearer " + token}}
	for pair := range slices.Chunk(headers, 2) {
		header.Set(pair[0], pair[1])
	}
	return connectBy(t, &mcp.StreamableClientTransport{
		Endpoint: g.URL + "/mcp", HTTPClient: &http.Client{Transport: withHeaders{g.Client().Transport, header}},
	})
}

func connectBy(t *testing.T, transport mcp.Transport) client {
	t.Helper()
	session, err := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, nil).Connect(context.Background(), transport, nil)
	want.NoError(t, err)
	t.Cleanup(func() { _ = session.Close() })
	return client{t, session}
}

// result is a tool's result, with the text of its first part.
type result struct {
	t *testing.T
	*mcp.CallToolResult
	text string
}

func (c client) call(tool string, arguments any) result {
	c.t.Helper()
	got, err := c.CallTool(c.t.Context(), &mcp.CallToolParams{Name: tool, Arguments: arguments})
	want.NoError(c.t, err)
	return result{c.t, got, got.Content[0].(*mcp.TextContent).Text}
}

func (c client) get(path string) result {
	c.t.Helper()
	return c.call("api_get", harness.JSON{"path": path})
}

func (c client) send(method, path string, body any) result {
	c.t.Helper()
	return c.call("api_send", harness.JSON{"method": method, "path": path, "body": body})
}

func (r result) ok(parts ...string) result {
	r.t.Helper()
	if r.IsError {
		r.t.Fatalf("the tool failed: %.500s", r.text)
	}
	want.Text(r.t, "the result", r.text, parts...)
	return r
}

func (r result) fails(parts ...string) result {
	r.t.Helper()
	if !r.IsError {
		r.t.Fatalf("the tool did not fail: %.500s", r.text)
	}
	want.Text(r.t, "the error", r.text, parts...)
	return r
}

func (r result) body() string {
	_, body, _ := strings.Cut(r.text, "\n\n")
	return body
}

func (r result) echo() (echo harness.Echo) {
	r.t.Helper()
	want.NoError(r.t, json.Unmarshal([]byte(r.ok("HTTP 200").body()), &echo))
	return echo
}

// post sends a message as a client of 2025-03-26 does, which names no version.
func post(agent harness.Agent, token, message string, headers ...string) harness.Reply {
	return agent.With(mcpHeaders(token)...).Send(http.MethodPost, "/mcp", message, headers...)
}

func mcpHeaders(token string) []string {
	return []string{"Authorization: Bearer " + token, "Content-Type: application/json", "Accept: application/json, text/event-stream"}
}

func getMessage(id int, path string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":"api_get","arguments":{"path":%q}}}`, id, path)
}
