package clients

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

const (
	site     = "http://127.0.0.1:8080"
	callback = "http://127.0.0.1/callback"
	accepted = "accepted"
)

// members is a JSON object, loosely typed so that tests can get it wrong.
type members map[string]any

// with returns a changed copy, in which nil removes a member.
func (m members) with(changes members) members {
	changed := maps.Clone(m)
	maps.Copy(changed, changes)
	maps.DeleteFunc(changed, func(_ string, value any) bool { return value == nil })
	return changed
}

func (m members) json() []byte {
	data, _ := json.Marshal(m)
	return data
}

func (m members) ServeHTTP(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(m.json()) }

type status int

func (s status) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Location", "/elsewhere")
	w.WriteHeader(int(s))
}

type text string

func (t text) ServeHTTP(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(t)) }

// world is a site, a clients' host on loopback, and their clock.
type world struct {
	*Registry
	tb       testing.TB
	host     string
	routes   sync.Map // from path to http.Handler
	requests atomic.Int64
	elapsed  atomic.Int64
}

func newWorld(tb testing.TB) *world {
	w := &world{tb: tb}
	server := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		w.requests.Add(1)
		handler, _ := w.routes.LoadOrStore(r.URL.Path, status(http.StatusNotFound))
		handler.(http.Handler).ServeHTTP(rw, r)
	}))
	tb.Cleanup(server.Close)
	w.host = server.URL
	cfg := &config.Config{
		PublicURL: site, OAuthPath: "/oauth2", AuthorizationCode: &config.AuthorizationCode{},
		Providers: []config.Provider{{ClientIDs: []string{w.host + "/listed"}}},
		Clients: []config.Client{
			{ID: "desk", RedirectURIs: &[]string{callback}},
			{ID: "hosted+1", Secret: "s3cret +/%"},
		},
	}
	now := func() time.Time { return time.Unix(1_800_000_000, w.elapsed.Load()) }
	w.Registry = NewRegistry(cfg, NewMemory(), now, slog.New(slog.DiscardHandler))
	return w
}

func (w *world) advance(d time.Duration) { w.elapsed.Add(int64(d)) }

// publish serves a sound document with changes, and returns its URL.
func (w *world) publish(path string, changes members) string {
	document := members{"client_id": w.host + path, "client_name": "Desk", "redirect_uris": []string{callback}}
	w.routes.Store(path, document.with(changes))
	return w.host + path
}

func (w *world) lookup(id, want string) *Client {
	w.tb.Helper()
	client, err := w.Lookup(w.tb.Context(), Asker{}, id)
	expect(w.tb, id, err, want)
	return client
}

func (w *world) register(asked members) *Registration {
	w.tb.Helper()
	registration, err := w.Register(members{"redirect_uris": []string{callback}}.with(asked).json())
	if err != nil {
		w.tb.Fatal(err)
	}
	return registration
}

func (w *world) expectRequests(want int64) {
	w.tb.Helper()
	if got := w.requests.Load(); got != want {
		w.tb.Errorf("the host got %d requests, want %d", got, want)
	}
}

func expect(tb testing.TB, what any, err error, want string) {
	tb.Helper()
	if got := outcome(tb, err); got != want {
		tb.Fatalf("%.200v: got %s (%v), want %s", what, got, err, want)
	}
}

func outcome(tb testing.TB, err error) string {
	tb.Helper()
	if err == nil {
		return accepted
	}
	refusal, ok := errors.AsType[*Error](err)
	if !ok || len(refusal.Message) > 250 || !strings.Contains(refusal.Message, "; ") || !strings.HasSuffix(refusal.Message, ".") {
		tb.Fatalf("%q is not one short sentence with a cause and a cure", err)
	}
	return refusal.Code
}

type key struct {
	id      string
	private ed25519.PrivateKey
}

func newKey() key {
	_, private, _ := ed25519.GenerateKey(nil)
	return key{rand.Text(), private}
}

func (k key) set() members {
	x := base64URL.EncodeToString(k.private[ed25519.SeedSize:])
	return members{"keys": []members{{"kid": k.id, "kty": "OKP", "crv": "Ed25519", "x": x}}}
}

func (k key) sign(header, claims members) string {
	header = members{"alg": "EdDSA", "kid": k.id}.with(header)
	input := base64URL.EncodeToString(header.json()) + "." + base64URL.EncodeToString(claims.json())
	return input + "." + base64URL.EncodeToString(ed25519.Sign(k.private, []byte(input)))
}
