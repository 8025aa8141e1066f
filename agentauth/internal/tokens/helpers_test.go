package tokens_test

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"math/big"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

const (
	site     = "https://api.example.com"
	jwksPath = "/.well-known/jwks.json"

	// Outcomes besides the codes of a refusal.
	accepted      = "accepted"
	noContact     = "accepted with no address or phone"
	unavailable   = "unavailable"
	unknownEvents = "unknown events"
)

var (
	epoch  = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	encode = base64.RawURLEncoding.EncodeToString
	rsaKey = sync.OnceValue(func() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) })
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// members is a JSON object, loosely typed so that tests can get it wrong.
type members map[string]any

// absent, as a value given to with, removes a member.
type absent struct{}

func (m members) with(changes members) members {
	changed := maps.Clone(m)
	maps.Copy(changed, changes)
	maps.DeleteFunc(changed, func(_ string, value any) bool { _, gone := value.(absent); return gone })
	return changed
}

func (m members) String() string { return string(must(json.Marshal(m))) }

// key signs with the standard library alone, as a check on jwx.
type key struct {
	id, alg string
	private crypto.Signer
}

func newKey(id, alg string) key {
	curves := map[string]elliptic.Curve{"ES256": elliptic.P256(), "ES384": elliptic.P384(), "ES512": elliptic.P521()}
	switch {
	case alg == "EdDSA":
		return key{id, alg, ed25519.NewKeyFromSeed([]byte(rand.Text() + "padded"))}
	case curves[alg] != nil:
		return key{id, alg, must(ecdsa.GenerateKey(curves[alg], rand.Reader))}
	default:
		return key{id, alg, rsaKey()}
	}
}

func (k key) jwk() members {
	switch public := k.private.Public().(type) {
	case *rsa.PublicKey:
		return members{"kid": k.id, "kty": "RSA", "n": encode(public.N.Bytes()), "e": encode(big.NewInt(int64(public.E)).Bytes())}
	case *ecdsa.PublicKey:
		point := must(public.Bytes())[1:]
		return members{"kid": k.id, "kty": "EC", "crv": public.Params().Name, "x": encode(point[:len(point)/2]), "y": encode(point[len(point)/2:])}
	default:
		return members{"kid": k.id, "kty": "OKP", "crv": "Ed25519", "x": encode(public.(ed25519.PublicKey))}
	}
}

func (k key) header() members { return members{"typ": "oauth-id-jag+jwt", "alg": k.alg, "kid": k.id} }

func (k key) sign(claims members) string { return k.signRaw(k.header().String(), claims.String()) }

func (k key) signRaw(header, payload string) string {
	input := encode([]byte(header)) + "." + encode([]byte(payload))
	return input + "." + encode(k.signature([]byte(input)))
}

func (k key) signature(input []byte) []byte {
	if k.alg == "EdDSA" {
		return must(k.private.Sign(nil, input, crypto.Hash(0)))
	}
	hash := map[string]crypto.Hash{"256": crypto.SHA256, "384": crypto.SHA384, "512": crypto.SHA512}[k.alg[2:]]
	hasher := hash.New()
	hasher.Write(input)
	digest := hasher.Sum(nil)
	switch k.alg[:2] {
	case "RS":
		return must(k.private.Sign(rand.Reader, digest, hash))
	case "PS":
		return must(k.private.Sign(rand.Reader, digest, &rsa.PSSOptions{Hash: hash, SaltLength: rsa.PSSSaltLengthEqualsHash}))
	}
	private := k.private.(*ecdsa.PrivateKey)
	r, s, err := ecdsa.Sign(rand.Reader, private, digest)
	size := (private.Params().BitSize + 7) / 8
	return must(append(r.FillBytes(make([]byte, size)), s.FillBytes(make([]byte, size))...), err)
}

// world is a provider on loopback, a site that trusts it, and their clock.
type world struct {
	tb       testing.TB
	issuer   string
	key      key
	cfg      *config.Config
	provider *config.Provider
	cache    *tokens.KeyCache
	verifier *tokens.Verifier
	elapsed  atomic.Int64
	requests atomic.Int64
	routes   sync.Map // from path to http.HandlerFunc
}

func newWorld(tb testing.TB) *world {
	w := &world{tb: tb, key: newKey("first", "ES256"), cache: tokens.NewKeyCache()}
	server := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		w.requests.Add(1)
		if handler, found := w.routes.Load(r.URL.Path); found {
			handler.(http.HandlerFunc)(rw, r)
		} else {
			http.NotFound(rw, r)
		}
	}))
	tb.Cleanup(server.Close)
	w.issuer = server.URL
	w.cfg = &config.Config{
		PublicURL: site, Resources: []string{"/mcp"},
		Providers: []config.Provider{{Issuer: w.issuer, ClientIDs: []string{"listed", "desk"}}},
		Clients:   []config.Client{{ID: "desk", Secret: "s"}, {ID: "other", Secret: "s"}},
	}
	w.provider = &w.cfg.Providers[0]
	w.load()
	w.publish(w.key.jwk())
	return w
}

// load makes a new verifier, as a reload of the configuration does.
func (w *world) load() {
	w.verifier = tokens.NewVerifier(w.cfg, w.cache, w.now, slog.New(slog.DiscardHandler))
}

func (w *world) now() time.Time          { return epoch.Add(time.Duration(w.elapsed.Load())) }
func (w *world) advance(d time.Duration) { w.elapsed.Add(int64(d)) }

func (w *world) handle(path string, handler http.HandlerFunc) { w.routes.Store(path, handler) }
func (w *world) publish(keys ...members)                      { w.handle(jwksPath, serveKeys(keys...)) }

func serveKeys(keys ...members) http.HandlerFunc {
	return serve(members{"keys": append([]members{}, keys...)}.String())
}

func serve(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(body)) }
}

func status(code int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
}

// at returns the NumericDate of a moment relative to the epoch.
func at(offset time.Duration) int64 { return epoch.Add(offset).Unix() }

// claims returns those of a valid ID-JAG.
func (w *world) claims() members {
	return members{
		"iss": w.provider.Issuer, "sub": "user-1", "aud": site, "jti": "token-1", "client_id": w.provider.Issuer,
		"iat": w.now().Unix(), "exp": w.now().Add(5 * time.Minute).Unix(),
		"email": "ada@example.com", "email_verified": true,
	}
}

func (w *world) token() string { return w.key.sign(w.claims()) }

func (w *world) expect(token, want string) *tokens.Identity {
	w.tb.Helper()
	identity, err := w.verifier.IDJAG(context.Background(), token, "")
	if got := identityOutcome(w.tb, identity, err); got != want {
		w.tb.Errorf("got %s (%v), want %s", got, err, want)
	}
	return identity
}

func identityOutcome(tb testing.TB, identity *tokens.Identity, err error) string {
	tb.Helper()
	if err == nil && identity.Email == "" && identity.Phone == "" {
		return noContact
	}
	return outcome(tb, err)
}

func (w *world) expectRequests(want int64) {
	w.tb.Helper()
	if got := w.requests.Load(); got != want {
		w.tb.Errorf("the provider got %d requests, want %d", got, want)
	}
}

func expectOutcome(tb testing.TB, err error, want string) {
	tb.Helper()
	if got := outcome(tb, err); got != want {
		tb.Errorf("got %s (%v), want %s", got, err, want)
	}
}

func outcome(tb testing.TB, err error) string {
	tb.Helper()
	var refusal *tokens.Error
	switch {
	case err == nil:
		return accepted
	case errors.Is(err, tokens.ErrUnknownEvents):
		return unknownEvents
	case !errors.As(err, &refusal):
		return unavailable
	}
	if message := refusal.Message; len(message) > 250 || !strings.Contains(message, "; ") || !strings.HasSuffix(message, ".") {
		tb.Errorf("%q is not one short sentence with a cause and a cure", message)
	}
	return refusal.Code
}
