package harness

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// WhoAmIServer is an MCP server that knows nothing of OAuth. Its one tool,
// whoami, answers with the address that the gateway sent.
func WhoAmIServer() http.Handler {
	server := mcp.NewServer(&mcp.Implementation{Name: "notes"}, nil)
	server.AddTool(&mcp.Tool{Name: "whoami", InputSchema: json.RawMessage(`{"type":"object"}`)},
		func(_ context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			email := request.Extra.Header.Get("X-Agent-User-Email")
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: email}}}, nil
		})
	return mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil)
}
