// Plainmcp is the benchmark's baseline for tool calls: an MCP server on the SDK
// alone, whose one tool forwards to an upstream with no authentication.
//
//	plainmcp <address> <upstream's address> <user>
package main

import (
	"context"
	"io"
	"log"
	"net/http"
	"os"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

type arguments struct {
	Path string `json:"path"`
}

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: plainmcp <address> <upstream's address> <user>")
	}
	address, upstream, user := os.Args[1], os.Args[2], os.Args[3]
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 256}}
	server := mcp.NewServer(&mcp.Implementation{Name: "plain", Version: "1"}, nil)
	mcp.AddTool(server, &mcp.Tool{Name: "api_get"}, func(ctx context.Context, _ *mcp.CallToolRequest, args arguments) (*mcp.CallToolResult, any, error) {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+upstream+args.Path, nil)
		if err != nil {
			return nil, nil, err
		}
		request.Header.Set("X-Expected-User", user)
		response, err := client.Do(request)
		if err != nil {
			return nil, nil, err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "HTTP " + response.Status + "\n\n" + string(body)}}}, nil, err
	})
	log.Fatal(http.ListenAndServe(address, mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server },
		&mcp.StreamableHTTPOptions{Stateless: true, JSONResponse: true, DisableLocalhostProtection: true})))
}
