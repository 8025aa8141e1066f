package tokens_test

import (
	"context"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

// newPinnedWorld has a jwks_url, so that each fetch is exactly one request.
func newPinnedWorld(t *testing.T) *world {
	w := newWorld(t)
	w.provider.JWKSURL = w.issuer + jwksPath
	return w
}

// stall makes the provider hold its keys back until release is called.
func (w *world) stall(keys ...members) (arrived <-chan struct{}, release func()) {
	requests, released := make(chan struct{}, 100), make(chan struct{})
	w.handle(jwksPath, func(rw http.ResponseWriter, r *http.Request) {
		requests <- struct{}{}
		<-released
		serveKeys(keys...)(rw, r)
	})
	release = sync.OnceFunc(func() { close(released) })
	w.tb.Cleanup(release)
	return requests, release
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func TestKeyLocations(t *testing.T) {
	const rfc8414, openID = "/.well-known/oauth-authorization-server", "/.well-known/openid-configuration"
	for name, c := range map[string]struct {
		issuerPath, metadataPath string
		changes                  members
		want                     string
	}{
		"RFC 8414":             {"", rfc8414, nil, accepted},
		"RFC 8414 with a path": {"/tenant", rfc8414 + "/tenant", nil, accepted},
		"OpenID":               {"/", openID, nil, accepted},
		"OpenID with a path":   {"/tenant/", "/tenant" + openID, nil, accepted},
		"another issuer":       {"", openID, members{"issuer": "https://other.example"}, unavailable},
		"no jwks_uri":          {"", openID, members{"jwks_uri": absent{}}, unavailable},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.provider.Issuer += c.issuerPath
			w.handle(jwksPath, serve("<html>a page for every path</html>"))
			w.handle("/keys", serveKeys(w.key.jwk()))
			w.handle(c.metadataPath, serve(members{"issuer": w.provider.Issuer, "jwks_uri": w.issuer + "/keys"}.with(c.changes).String()))
			w.expect(w.token(), c.want)
		})
	}
}

func TestJWKSURLHasNoFallback(t *testing.T) {
	w := newWorld(t)
	w.provider.JWKSURL = w.issuer + "/keys"
	w.expect(w.token(), unavailable)
	w.expectRequests(1)
}

func TestKeysNeedTLSOffLoopback(t *testing.T) {
	w := newWorld(t)
	// Without a host there is nothing to dial, were the check to fail.
	w.provider.JWKSURL = "http:///keys"
	if _, err := w.verifier.IDJAG(t.Context(), w.token(), ""); err == nil || !strings.Contains(err.Error(), "not an https URL") {
		t.Errorf("got %v", err)
	}
}

func TestBadKeySetsAreAnOutage(t *testing.T) {
	k := newKey("k", "ES256")
	for name, handler := range map[string]http.HandlerFunc{
		"an error":      status(http.StatusBadGateway),
		"a redirect":    http.RedirectHandler("/keys", http.StatusFound).ServeHTTP,
		"no keys":       serve(`{"error":"busy"}`),
		"too large":     serveKeys(k.jwk().with(members{"padding": strings.Repeat("x", 512<<10)})),
		"too many keys": serveKeys(slices.Repeat([]members{k.jwk()}, 101)...),
		"a hang":        func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newPinnedWorld(t)
			w.handle("/keys", serveKeys(k.jwk()))
			w.handle(jwksPath, handler)
			w.expect(k.sign(w.claims()), unavailable)
			w.expectRequests(1)
		})
	}
}

func TestCacheControl(t *testing.T) {
	for header, freshFor := range map[string]time.Duration{
		"":                                10 * time.Minute,
		"max-age=5":                       10 * time.Minute,
		"max-age=-1":                      10 * time.Minute,
		"max-age=3600, no-store":          10 * time.Minute,
		"public, Max-Age=3600":            time.Hour,
		"max-age=99999999999999999999999": 24 * time.Hour,
	} {
		t.Run(header, func(t *testing.T) {
			w := newWorld(t)
			w.handle(jwksPath, func(rw http.ResponseWriter, r *http.Request) {
				rw.Header().Set("Cache-Control", header)
				serveKeys(w.key.jwk())(rw, r)
			})
			w.expect(w.token(), accepted)
			w.publish()
			w.advance(freshFor - time.Second)
			w.expect(w.token(), accepted)
			w.advance(time.Second)
			w.expect(w.token(), tokens.CodeInvalidSignature)
			w.expectRequests(2)
		})
	}
}

func TestUnknownKidRefetchesOncePerInterval(t *testing.T) {
	w, second, third := newWorld(t), newKey("second", "ES256"), newKey("third", "ES256")
	w.expect(second.sign(w.claims()), tokens.CodeInvalidSignature)
	w.expect(newKey(w.key.id, "ES256").sign(w.claims()), tokens.CodeInvalidSignature)
	w.expectRequests(1)

	w.publish(second.jwk())
	w.expect(second.sign(w.claims()), accepted)
	w.expect(w.token(), tokens.CodeInvalidSignature)

	w.publish(third.jwk())
	w.advance(29 * time.Second)
	w.expect(third.sign(w.claims()), tokens.CodeInvalidSignature)
	w.expectRequests(2)
	w.advance(time.Second)
	w.expect(third.sign(w.claims()), accepted)
}

func TestOneFetchServesAllAndOutlivesItsCaller(t *testing.T) {
	w := newPinnedWorld(t)
	arrived, release := w.stall(w.key.jwk())
	ctx, cancel := context.WithCancel(t.Context())
	go func() { <-arrived; cancel() }()
	_, err := w.verifier.IDJAG(ctx, w.token(), "")
	expectOutcome(t, err, unavailable)

	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() { w.expect(w.token(), accepted) })
	}
	release()
	callers.Wait()
	w.expectRequests(1)
}

func TestHeldKeysServeThroughAnOutage(t *testing.T) {
	w, second := newPinnedWorld(t), newKey("second", "ES256")
	w.expect(w.token(), accepted)
	w.handle(jwksPath, status(http.StatusServiceUnavailable))
	w.advance(24*time.Hour - time.Second)
	for range 5 {
		w.expect(w.token(), accepted)
	}
	w.expectRequests(2)
	for range 5 {
		w.expect(second.sign(w.claims()), unavailable)
	}
	w.expectRequests(3)

	w.advance(time.Second)
	for range 5 {
		w.expect(w.token(), unavailable)
	}
	w.expectRequests(4)
	w.publish(w.key.jwk())
	w.advance(time.Second)
	w.expect(w.token(), accepted)
}

func TestHeldKeysServeWhileAFetchHangs(t *testing.T) {
	t.Parallel()
	for _, knownDown := range []bool{false, true} {
		w := newPinnedWorld(t)
		w.expect(w.token(), accepted)
		if knownDown {
			w.handle(jwksPath, status(http.StatusServiceUnavailable))
			w.advance(time.Hour)
			w.expect(w.token(), accepted)
		}
		_, release := w.stall()
		w.advance(time.Hour)
		for range 10 {
			w.expect(w.token(), accepted)
		}
		// Had the callers waited the fetch out, its answer would now be lost.
		release()
		eventually(t, "the fetch lands", func() bool {
			fetchedAt, _ := w.cache.FetchedAt(w.provider)
			return fetchedAt.Equal(w.now())
		})
		w.expect(w.token(), tokens.CodeInvalidSignature)
	}
}

func TestCacheOutlivesAReloadAndKeepsSourcesApart(t *testing.T) {
	w, other := newWorld(t), newWorld(t)
	if _, fetched := w.cache.FetchedAt(w.provider); fetched {
		t.Error("FetchedAt reports a fetch before any")
	}
	w.expect(w.token(), accepted)
	w.cfg = &config.Config{PublicURL: site, Providers: []config.Provider{*w.provider, *other.provider}}
	w.provider = &w.cfg.Providers[0]
	w.load()
	w.expect(w.token(), accepted)
	w.expectRequests(1)
	if fetchedAt, fetched := w.cache.FetchedAt(w.provider); !fetched || !fetchedAt.Equal(epoch) {
		t.Errorf("FetchedAt = %v, %v", fetchedAt, fetched)
	}

	w.expect(w.key.sign(other.claims()), tokens.CodeInvalidSignature)
	w.provider.JWKSURL = other.issuer + jwksPath
	w.expect(w.token(), tokens.CodeInvalidSignature)
}

func TestNothingRunsWhenIdle(t *testing.T) {
	w := newWorld(t)
	w.handle("/client.json", serve(members{"jwks_uri": w.issuer + jwksPath}.String()))
	before := runtime.NumGoroutine()
	w.cache = tokens.NewKeyCache()
	w.load()
	w.expect(w.key.sign(w.claims().with(members{"client_id": w.issuer + "/client.json"})), accepted)
	eventually(t, "the goroutines end", func() bool { return runtime.NumGoroutine() <= before })
	runtime.KeepAlive(w)
}
