// Package mcpserver offers the API to MCP clients, as four tools whatever its size.
//
// A tool call becomes an ordinary request, which enters the server at its front
// and is judged by the edge like any other. See [Server.send].
package mcpserver

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"runtime/debug"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/discovery"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/edge"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

const (
	// More than a model writes. The SDK holds several copies of it.
	maxMessageBytes = 1 << 20
	maxDrainedBytes = 16 << 20
	// The SDK starts all of a batch at once.
	maxBatch = 10
)

// Options is what a [Server] is made from.
type Options struct {
	Config *config.Config
	Edge   *edge.Edge
	Log    *slog.Logger

	// Catalogue is nil, and BasePath empty, without a description of the API.
	Catalogue *discovery.Catalogue
	BasePath  string
	// ReaderOf returns the catalogue's reader for a caller, whose trials have a header and a body.
	ReaderOf func(from *http.Request, caller *edge.Caller, header http.Header, body []byte) discovery.Reader

	// Dispatch serves call as if it had come by the way that from did.
	Dispatch func(w http.ResponseWriter, call, from *http.Request)
	// IsOurs reports whether the gateway answers at a URL itself.
	IsOurs func(*url.URL) bool
}

// Server is the MCP endpoint of one site. It keeps no session.
type Server struct {
	Options
	sdk http.Handler
}

// visit is one POST to the endpoint. The tools find it in their context.
type visit struct {
	request *http.Request
	caller  *edge.Caller
}

type visitKey struct{}

// New returns a server.
func New(o Options) *Server {
	s := &Server{Options: o}
	server := mcp.NewServer(&mcp.Implementation{Name: "caddy-agent-auth", Title: s.name(), Version: "1"}, &mcp.ServerOptions{
		Instructions: s.instructions(),
		// The list never changes, so no client holds a stream open to hear of it.
		Capabilities: &mcp.ServerCapabilities{Tools: &mcp.ToolCapabilities{}},
		SetCacheable: func(_ context.Context, _ mcp.Request, c *mcp.Cacheable) { c.CacheScope = "private" },
	})
	server.AddReceivingMiddleware(s.survivePanics)
	s.addTools(server)
	s.sdk = mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &mcp.StreamableHTTPOptions{
		Stateless: true, JSONResponse: true, MaxRequestBodyBytes: -1,
		// It would refuse a public Host behind a tunnel. The token and the
		// check of Origin are what stop DNS rebinding.
		DisableLocalhostProtection: true,
	})
	return s
}

// Holds reports whether a path is the endpoint's, or below it. None of those may
// go upstream, since a token that is bound to the endpoint would open them.
func (s *Server) Holds(path string) bool {
	return protocol.IsUnder(path, s.Config.MCP.Path)
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if strings.TrimSuffix(r.URL.Path, "/") != s.Config.MCP.Path {
		protocol.WriteProblem(w, http.StatusNotFound, "not_found", "The MCP server is at "+s.Config.PublicURL+s.Config.MCP.Path+" itself.")
		return
	}
	if origin := r.Header["Origin"]; len(origin) > 1 || len(origin) == 1 && origin[0] != s.Config.PublicURL {
		protocol.WriteProblem(w, http.StatusForbidden, "access_denied", "A page of another origin may not use the MCP server; connect from outside a browser.")
		return
	}
	caller := s.Edge.AdmitToTools(w, r, s.BasePath)
	if caller == nil {
		return
	}
	message, ok := readMessage(w, r)
	if !ok {
		return
	}
	forwarded := r.WithContext(context.WithValue(r.Context(), visitKey{}, &visit{r, caller}))
	forwarded.Body = io.NopCloser(bytes.NewReader(message))
	s.sdk.ServeHTTP(w, forwarded)
}

// readMessage answers r unless its body is within the limits.
func readMessage(w http.ResponseWriter, r *http.Request) (message []byte, ok bool) {
	var err error = &http.MaxBytesError{}
	if r.ContentLength <= maxMessageBytes {
		message, err = io.ReadAll(http.MaxBytesReader(w, r.Body, maxMessageBytes))
	}
	switch {
	case errors.As(err, new(*http.MaxBytesError)):
		// A client that is still sending when the connection closes would not read the answer.
		if r.ContentLength <= maxDrainedBytes && r.Header["Expect"] == nil {
			_, _ = io.CopyN(io.Discard, r.Body, maxDrainedBytes)
		}
		w.Header().Set("Connection", "close")
		protocol.WriteProblem(w, http.StatusRequestEntityTooLarge, "invalid_request", fmt.Sprintf("The message is larger than %d MiB; send less.", maxMessageBytes>>20))
	case err != nil:
		protocol.WriteProblem(w, http.StatusBadRequest, "invalid_request", "The message could not be read to its end; send it again.")
	case !isSmallBatch(message):
		protocol.WriteProblem(w, http.StatusBadRequest, "invalid_request", fmt.Sprintf("A batch must be a JSON array of up to %d messages; send them one by one.", maxBatch))
	default:
		return message, true
	}
	return nil, false
}

// isSmallBatch also holds for what is no batch.
func isSmallBatch(message []byte) bool {
	if !bytes.HasPrefix(bytes.TrimSpace(message), []byte("[")) {
		return true
	}
	var batch [maxBatch + 1]json.RawMessage
	return json.Unmarshal(message, &batch) == nil && batch[maxBatch] == nil
}

// survivePanics is needed because the SDK runs each method on a goroutine of its
// own, where a panic would end the process.
func (s *Server) survivePanics(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, request mcp.Request) (result mcp.Result, err error) {
		defer func() {
			if cause := recover(); cause != nil {
				s.logPanic(cause)
				result, err = nil, errors.New("the gateway failed; its log has the cause")
			}
		}()
		return next(ctx, method, request)
	}
}

func (s *Server) logPanic(cause any) {
	s.Log.Error("panic in an MCP request", "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
}
