package mcpserver

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// The tests against a real Caddy are in tests/mcp. These need a clock that can
// be moved, or a fault that no configuration causes.

func serverWith(log io.Writer, dispatch func(w http.ResponseWriter, call, from *http.Request)) *Server {
	cfg := &config.Config{PublicURL: "https://api.example.com", MCP: new(config.MCP)}
	cfg.SetDefaults()
	return New(Options{Config: cfg, Log: slog.New(slog.NewTextHandler(log, nil)), Dispatch: dispatch, IsOurs: func(*url.URL) bool { return false }})
}

func get(s *Server) error {
	_, err := s.call(&visit{request: httptest.NewRequest(http.MethodPost, "/mcp", nil)}, sendArguments{Method: http.MethodGet, Path: "/events"}, true)
	return err
}

func TestAStreamThatNeverEndsRunsOutOfTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := serverWith(io.Discard, func(w http.ResponseWriter, r, _ *http.Request) {
			c := r.Context().Value(callKey{}).(*Call)
			c.judged, c.admitted = true, true
			_, _ = io.WriteString(w, "data: first")
			<-c.live.Done()
			panic(http.ErrAbortHandler)
		})
		began := time.Now()
		if err := get(s); err == nil || !strings.Contains(err.Error(), "within 30 seconds") || !strings.HasSuffix(err.Error(), "data: first") || time.Since(began) != callTimeout {
			t.Errorf("after %s: %v", time.Since(began), err)
		}
	})
}

func TestAPanicIsAnErrorAndIsLogged(t *testing.T) {
	var log strings.Builder
	s := serverWith(&log, func(http.ResponseWriter, *http.Request, *http.Request) { panic("in a handler") })
	inHandler := get(s)
	_, inTool := s.survivePanics(func(context.Context, string, mcp.Request) (mcp.Result, error) { panic("in a tool") })(t.Context(), "tools/call", nil)
	if inHandler == nil || inTool == nil || !strings.Contains(log.String(), "in a handler") || !strings.Contains(log.String(), "in a tool") {
		t.Errorf("the errors are %v and %v, and the log is %s", inHandler, inTool, &log)
	}
}

// Whatever the arguments, the request is one that could have come over the wire.
func FuzzRequest(f *testing.F) {
	f.Add("post", "/notes/é 1?a=b c", `{"a":[1,"x y"]}`, `{"b":1}`, "application/json")
	f.Add("GET", "https://api.example.com/a%2Fb", `"?a=\r\n"`, `"text"`, "")
	f.Fuzz(func(t *testing.T, method, path, query, body, contentType string) {
		if !json.Valid([]byte(query)) || !json.Valid([]byte(body)) {
			return
		}
		args := sendArguments{method, path, []byte(strings.TrimSpace(query)), []byte(strings.TrimSpace(body)), contentType}
		r, err := args.request("https://api.example.com", false)
		if err != nil {
			return
		}
		wire, err := http.ReadRequest(bufio.NewReader(strings.NewReader(r.Method + " " + r.RequestURI + " HTTP/1.1\r\n\r\n")))
		if err != nil || *wire.URL != *r.URL || r.URL.Host != "" || len(r.Header) > 4 {
			t.Errorf("%s %q with %v: %v", r.Method, r.RequestURI, r.Header, err)
		}
	})
}
