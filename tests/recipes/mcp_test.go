package recipes

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/oauth2"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// startNotesServer runs the official SDK's server, behind the keys in users.csv.
func startNotesServer(t *testing.T) (address string) {
	users := map[string]string{"Bearer " + adaKey: "ada", "Bearer example-key-2": "grace"}
	var mu sync.Mutex
	var notes string
	server := mcp.NewServer(&mcp.Implementation{Name: "notes"}, nil)
	for name, run := range map[string]func(user string) string{
		"list_notes":     func(string) string { return notes },
		"add_note":       func(user string) string { notes += "by " + user + ";"; return notes },
		"create_api_key": func(string) string { return "new-key" },
	} {
		mcp.AddTool(server, &mcp.Tool{Name: name}, func(_ context.Context, call *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
			mu.Lock()
			defer mu.Unlock()
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: run(users[call.Extra.Header.Get("Authorization")])}}}, nil, nil
		})
	}
	handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil)
	listener := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if users[r.Header.Get("Authorization")] == "" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(listener.Close)
	return listener.Listener.Addr().String()
}

// callTool has the official SDK's client call a tool, in a session of its own.
func callTool(t *testing.T, g *harness.Gateway, token, name string) (string, error) {
	withToken := &oauth2.Transport{Base: g.Client().Transport, Source: oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})}
	transport := &mcp.StreamableClientTransport{Endpoint: g.URL + "/mcp", HTTPClient: &http.Client{Transport: withToken}}
	session, err := mcp.NewClient(&mcp.Implementation{Name: "tests"}, nil).Connect(t.Context(), transport, nil)
	if err != nil {
		return "", err
	}
	defer session.Close()
	if _, err := session.ListTools(t.Context(), nil); err != nil {
		return "", err
	}
	result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: name})
	if err != nil {
		return "", err
	}
	return result.Content[0].(*mcp.TextContent).Text, nil
}

func TestMCPServer(t *testing.T) {
	t.Parallel()
	g := startRecipe(t, "mcp.caddyfile", startNotesServer(t))
	client := g.Agent(t).RegisterClient(nil)
	resource := "resource=" + g.URL + "/mcp"
	reader, writer := client.SignIn(ada, resource, "scope=notes.read").AccessToken, client.SignIn(ada, resource).AccessToken
	wantResult := func(t *testing.T, token, tool, wanted string) {
		t.Helper()
		text, err := callTool(t, g, token, tool)
		want.NoError(t, err)
		want.Equal(t, tool, text, wanted)
	}
	wantFailure := func(t *testing.T, token, tool, why string) {
		t.Helper()
		if text, err := callTool(t, g, token, tool); err == nil || !strings.Contains(err.Error(), why) {
			t.Errorf("%s: want %s, got %q, %v", tool, why, text, err)
		}
	}

	t.Run(writerActsAsUser, func(t *testing.T) { wantResult(t, writer, "add_note", "by ada;") })

	t.Run(readerOnlyReads, func(t *testing.T) {
		wantFailure(t, reader, "add_note", "Forbidden")
		const call = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":`
		wantRefused(t, g, reader,
			attempt{"POST", "/mcp", `[{"jsonrpc":"2.0","id":2,"method":"ping"},` + call + `{"name":"add_note"}}]`, asJSON},
			attempt{"POST", "/mcp", call + `{"name":"list_notes","name":"add_note"}}`, asJSON},
			attempt{"POST", "/mcp", call + `{"name":"list_notes","Name":"add_note"}}`, asJSON},
			attempt{"POST", "/mcp", call + `{"name":"list_notes"}}`, "Mcp-Name: add_note"},
			attempt{"POST", "/mcp/x", call + `{"name":"add_note"}}`, asJSON},
			attempt{"DELETE", "/mcp", call + `{"name":"add_note"}}`, asJSON},
			attempt{"GET", "/mcp?method=tools/call&params=%7B%22name%22:%22add_note%22%7D", "", ""})
		wantResult(t, reader, "list_notes", "by ada;")
	})

	t.Run(nothingOutlives, func(t *testing.T) {
		wantFailure(t, writer, "create_api_key", "Forbidden")
		wantRefused(t, g, writer, attempt{"POST", "/mcp", `{"method":"tools/call","params":{"name":"keys/list"}}`, asJSON})
		client.Post("/oauth2/revoke", "token="+writer).OK()
		wantFailure(t, writer, "list_notes", "Unauthorized")
	})

	t.Run(peopleGoOn, func(t *testing.T) {
		wantResult(t, "example-key-2", "add_note", "by ada;by grace;")
		wantResult(t, adaKey, "create_api_key", "new-key")
	})
}
