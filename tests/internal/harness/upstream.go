package harness

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
)

// upstreamHeader marks every answer that came from an Upstream.
const upstreamHeader = "X-Test-Upstream"

// Echo is a request as the upstream received it.
type Echo struct {
	Method  string
	URI     string // the request target, byte for byte
	Host    string
	Header  http.Header
	Trailer http.Header
	Body    []byte
}

// Upstream is an API that answers each request with its [Echo].
type Upstream struct {
	Addr string

	mu       sync.Mutex // guards everything below
	received []Echo
	handlers map[string]http.HandlerFunc
}

// StartUpstream serves on a free loopback port until the test ends.
func StartUpstream(t testing.TB) *Upstream {
	u := &Upstream{handlers: map[string]http.HandlerFunc{}}
	server := httptest.NewServer(http.HandlerFunc(u.serve))
	t.Cleanup(server.Close)
	u.Addr = server.Listener.Addr().String()
	return u
}

// Handle serves an exact path in place of the echo, with the body unread.
func (u *Upstream) Handle(path string, handler http.HandlerFunc) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.handlers[path] = handler
}

// Received returns the requests that were echoed so far.
func (u *Upstream) Received() []Echo {
	u.mu.Lock()
	defer u.mu.Unlock()
	return slices.Clone(u.received)
}

func (u *Upstream) serve(w http.ResponseWriter, r *http.Request) {
	w.Header().Set(upstreamHeader, "yes")
	u.mu.Lock()
	handler := u.handlers[r.URL.Path]
	u.mu.Unlock()
	if handler != nil {
		handler(w, r)
		return
	}

	body, err := io.ReadAll(r.Body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	echo := Echo{r.Method, r.RequestURI, r.Host, r.Header, r.Trailer, body}
	u.mu.Lock()
	u.received = append(u.received, echo)
	u.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(echo)
}
