package edge

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/coretest"
)

type discard struct{ header http.Header }

func (d discard) Header() http.Header       { return d.header }
func (discard) Write(p []byte) (int, error) { return len(p), nil }
func (discard) WriteHeader(int)             {}

// BenchmarkCachedToken is the whole edge, with 1,000 live tokens. Subtract
// "no edge", which is what the server and the proxy do around it.
func BenchmarkCachedToken(b *testing.B) {
	site := coretest.New(b, func(o *core.Options) {
		o.Config.Headers = []config.Header{{Name: "X-Remote-User", Value: "{http.auth.user.email}"}}
		o.Now = time.Now
	})
	tokens := make([][]string, 1000)
	for i := range tokens {
		tokens[i] = []string{"Bearer " + site.Verified(fmt.Sprint(i), fmt.Sprintf("user%d@example.com", i)).Bearer.Token}
	}
	through := func(rules ...Rule) func(*testing.B) {
		e := newEdge(b, site, rules...)
		return func(b *testing.B) {
			serveAll(b, tokens, func(w http.ResponseWriter, r *http.Request, next Next) error { return e.Serve(w, r, r.URL, next) })
		}
	}
	b.Run("no edge", func(b *testing.B) {
		serveAll(b, tokens, func(w http.ResponseWriter, r *http.Request, next Next) error { return next.ServeHTTP(w, r) })
	})
	b.Run("all headers", through())
	site.Config.AgentHeaders = []string{"none"}
	b.Run("one header", through())
	site.Config.DenyParams = []string{"rest_route"}
	b.Run("one header and rules", through(ruleFor(config.Deny, "", "/admin"), ruleFor(config.Public, "GET", "/docs")))
}

func serveAll(b *testing.B, tokens [][]string, serve func(http.ResponseWriter, *http.Request, Next) error) {
	agent, accept, contentType := []string{"example-agent/1.0"}, []string{"*/*"}, []string{"application/json"}
	template, w := httptest.NewRequest(http.MethodGet, "/v1/orders/42?expand=items&page=2", nil), discard{http.Header{}}
	sent, forwarded := 0, 0
	proxy := nextFunc(func(w http.ResponseWriter, r *http.Request) {
		_, cancel := context.WithCancel(r.Context())
		defer cancel()
		forwarded++
		w.Header()["Content-Type"] = contentType
		w.WriteHeader(http.StatusOK)
	})
	b.ReportAllocs()
	for ; b.Loop(); sent++ {
		ctx, cancel := context.WithCancel(context.Background())
		r := template.WithContext(ctx)
		r.Header = http.Header{"Authorization": tokens[sent%len(tokens)], "User-Agent": agent, "Accept": accept}
		clear(w.header)
		_ = serve(w, r, proxy) // counted by the proxy
		cancel()
	}
	if forwarded != sent {
		b.Errorf("%d of %d requests were forwarded", forwarded, sent)
	}
}
