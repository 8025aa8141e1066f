package edge

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/coretest"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

type bareHost struct{}

func (bareHost) Placeholder(*http.Request, string) string { return "" }
func (bareHost) Identified(*http.Request, *Identity)      {}
func (bareHost) Reread(r *http.Request) *http.Request     { return r }
func (bareHost) StatusOf(error) int                       { return 0 }

type nextFunc func(http.ResponseWriter, *http.Request)

func (f nextFunc) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	f(w, r)
	return nil
}

func newEdge(t testing.TB, site *coretest.Site, rules ...Rule) *Edge {
	policy, err := Compile(site.Config, rules, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	return New(policy, NewMemory(site.Tracker), site.Core, bareHost{}, metrics.For("test"), slog.New(slog.DiscardHandler))
}

// call returns the status of a GET, and the headers that the upstream saw.
func call(t *testing.T, e *Edge, token string) (status int, seen http.Header) {
	r, w := httptest.NewRequest(http.MethodGet, "/things", nil), httptest.NewRecorder()
	r.Header.Set("Authorization", "Bearer "+token)
	if err := e.Serve(w, r, r.URL, nextFunc(func(_ http.ResponseWriter, r *http.Request) { seen = r.Header })); err != nil {
		t.Fatal(err)
	}
	return w.Code, seen
}

// watched calls afterView when a read has ended but not yet returned.
type watched struct {
	storage.Store
	afterView *func()
}

func (w watched) View(ctx context.Context, site string, fn func(storage.Reader) error) error {
	defer func() { (*w.afterView)() }()
	return w.Store.View(ctx, site, fn)
}

func TestARevocationDuringACacheFillIsNotMissed(t *testing.T) {
	afterView := func() {}
	site := coretest.New(t, func(o *core.Options) { o.Store = watched{o.Store, &afterView} })
	e, out := newEdge(t, site), site.Verified("subject", "ada@example.com")
	afterView = func() {
		afterView = func() {}
		if _, err := site.RevokeRegistration(t.Context(), out.RegistrationID); err != nil {
			t.Error(err)
		}
	}
	racing, _ := call(t, e, out.Bearer.Token)
	if next, _ := call(t, e, out.Bearer.Token); racing != http.StatusOK || next != http.StatusUnauthorized {
		t.Errorf("the racing request got %d and the next %d, want 200 and 401", racing, next)
	}
}

func TestUnknownTokensLeaveTheCacheAlone(t *testing.T) {
	reads := 0
	afterView := func() { reads++ }
	site := coretest.New(t, func(o *core.Options) { o.Store = watched{o.Store, &afterView} })
	e, token := newEdge(t, site), site.Verified("subject", "ada@example.com").Bearer.Token
	call(t, e, token)
	for i := range 100 {
		call(t, e, fmt.Sprintf("agt_%043d", i))
	}
	reads = 0
	if status, _ := call(t, e, token); status != http.StatusOK || reads != 0 || e.cache.EstimatedSize() != 1 {
		t.Errorf("status %d after %d reads, with %d entries; want 200, 0 and 1", status, reads, e.cache.EstimatedSize())
	}
}

func TestAFullCacheTakesATokenThatReturns(t *testing.T) {
	reads := 0
	afterView := func() { reads++ }
	site := coretest.New(t, func(o *core.Options) { o.Store = watched{o.Store, &afterView} })
	e, token := newEdge(t, site), site.Verified("subject", "ada@example.com").Bearer.Token
	e.cacheSize = 0
	for _, want := range []int{1, 2, 2} {
		if status, _ := call(t, e, token); status != http.StatusOK || reads != want {
			t.Errorf("status %d after %d reads, want 200 after %d", status, reads, want)
		}
	}
}

func TestASignedIdentityIsReusedUntilNearItsEnd(t *testing.T) {
	site := coretest.New(t, func(o *core.Options) { o.Config.SignIdentity = true })
	e, token := newEdge(t, site), site.Verified("subject", "ada@example.com").Bearer.Token
	signedAfter := func(d time.Duration) string {
		site.Wait(d)
		_, seen := call(t, e, token)
		return seen.Get(signedHeader)
	}
	first := signedAfter(0)
	if reused, renewed := signedAfter(4*time.Minute-time.Second), signedAfter(time.Second); first == "" || reused != first || renewed == first || renewed == "" {
		t.Errorf("signed %q, then %q, then %q", first, reused, renewed)
	}
}

func TestALaterHandlerCannotChangeTheCachedHeaders(t *testing.T) {
	site := coretest.New(t, nil)
	e, token := newEdge(t, site), site.Verified("subject", "ada@example.com").Bearer.Token
	_, seen := call(t, e, token)
	seen["X-Agent-User-Email"][0] = "grace@example.com"
	seen.Add("X-Agent-Scopes", "more")
	_, again := call(t, e, token)
	if again.Get("X-Agent-User-Email") != "ada@example.com" || seen.Get("X-Agent-Status") != "verified" {
		t.Errorf("the first request has %v, and the next %v", seen, again)
	}
}
