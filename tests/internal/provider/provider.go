// Package provider is an agent provider for tests and trials. It publishes
// keys and metadata, and signs ID-JAGs and revocation tokens, valid or not.
//
// It uses the standard library alone, so that it shares no mistake with the
// gateway's JWT library. It authenticates nobody: never trust it in production.
package provider

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// The paths that a Provider serves.
const (
	JWKSPath     = "/.well-known/jwks.json"
	MetadataPath = "/.well-known/oauth-authorization-server"
	OpenIDPath   = "/.well-known/openid-configuration"
	ClientPath   = "/client.json" // a client metadata document that names its keys
	TokenPath    = "/token"       // advertised, but served only through Handle
)

// Object is a JSON object. It is loose so that tests can send wrong types.
type Object map[string]any

// Fault makes a Provider misbehave. The zero Fault is a healthy provider.
type Fault struct {
	Delay   time.Duration // wait before each answer
	Down    bool          // answer 503
	Padding int           // add this many bytes to the key set
}

// Provider is an agent provider, and the HTTP handler of its issuer URL.
type Provider struct {
	Issuer string

	mu       sync.Mutex // guards everything below
	keys     []*Key     // published; the first one signs
	fault    Fault
	fetches  map[string]int
	handlers map[string]http.Handler
}

// New returns a provider with one ES256 key. The caller serves it at issuer.
func New(issuer string) *Provider {
	p := &Provider{
		Issuer:   issuer,
		keys:     []*Key{NewKey("ES256")},
		fetches:  map[string]int{},
		handlers: map[string]http.Handler{},
	}
	metadata := Document(p.Metadata(JWKSPath))
	p.Handle(JWKSPath, p.KeySet())
	p.Handle(MetadataPath, metadata)
	p.Handle(OpenIDPath, metadata)
	p.Handle(ClientPath, Document(Object{"client_id": issuer + ClientPath, "jwks_uri": issuer + JWKSPath}))
	return p
}

// Start serves a new provider on a free loopback port until the test ends.
func Start(t testing.TB) *Provider {
	server := httptest.NewUnstartedServer(nil)
	p := New("http://" + server.Listener.Addr().String())
	server.Config.Handler = p
	server.Start()
	t.Cleanup(server.Close)
	return p
}

// Handle serves an exact path, in place of whatever served it before.
func (p *Provider) Handle(path string, handler http.Handler) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.handlers[path] = handler
}

// Publish replaces the key set. The first key signs from now on.
func (p *Provider) Publish(keys ...*Key) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.keys = keys
}

// Keys returns the published keys, the signing one first.
func (p *Provider) Keys() []*Key {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.keys)
}

// Rotate signs with a new key from now on, and withdraws the earlier ones.
func (p *Provider) Rotate() { p.Publish(NewKey("ES256")) }

// SetFault changes how the provider answers from now on.
func (p *Provider) SetFault(fault Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fault = fault
}

// Fetches counts the requests so far whose path begins with prefix.
func (p *Provider) Fetches(prefix string) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	total := 0
	for path, count := range p.fetches {
		if strings.HasPrefix(path, prefix) {
			total += count
		}
	}
	return total
}

// ServeHTTP implements [http.Handler].
func (p *Provider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	p.fetches[r.URL.Path]++
	fault, handler := p.fault, p.handlers[r.URL.Path]
	p.mu.Unlock()

	select {
	case <-time.After(fault.Delay):
	case <-r.Context().Done():
		return
	}
	switch {
	case fault.Down:
		http.Error(w, "the provider is down", http.StatusServiceUnavailable)
	case handler == nil:
		http.NotFound(w, r)
	default:
		handler.ServeHTTP(w, r)
	}
}

// KeySet serves the keys that are published at the time of each request.
func (p *Provider) KeySet() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.mu.Lock()
		keys, padding := p.keys, p.fault.Padding
		p.mu.Unlock()

		published := make([]Object, len(keys))
		for i, key := range keys {
			published[i] = key.JWK
		}
		set := Object{"keys": published}
		if padding > 0 {
			set["padding"] = strings.Repeat("x", padding)
		}
		Document(set).ServeHTTP(w, r)
	})
}

// Metadata returns RFC 8414 metadata that puts the keys at jwksPath.
func (p *Provider) Metadata(jwksPath string) Object {
	return Object{
		"issuer":                           p.Issuer,
		"jwks_uri":                         p.Issuer + jwksPath,
		"token_endpoint":                   p.Issuer + TokenPath,
		"authorization_endpoint":           p.Issuer + "/authorize",
		"response_types_supported":         []string{"code"},
		"code_challenge_methods_supported": []string{"S256"},
	}
}

// Document serves a fixed JSON document.
func Document(document Object) http.Handler {
	body := must(json.Marshal(document))
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(body)
	})
}

// must is for errors that only a mistake in a test can cause.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
