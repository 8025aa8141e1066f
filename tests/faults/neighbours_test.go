package faults

import (
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// callers is more than a store has connections, so that a call which held one
// while it waited would stop all others.
const callers = 24

// stalled sends requests that depend on a failing neighbour, wants 503 for
// each, and meanwhile registers, reads and revokes. It returns how long the
// requests took, and the slowest round of the other work.
func stalled(t *testing.T, g *harness.Gateway, send func() harness.Reply) (waited, slowestRound time.Duration) {
	t.Helper()
	var done atomic.Bool
	var waiting sync.WaitGroup
	defer waiting.Wait()
	began := time.Now()
	waiting.Go(func() {
		defer done.Store(true)
		counts := together(callers, func(int) harness.Reply { return send() })
		wantCounts(t, "requests that need the neighbour", counts, map[int]int{http.StatusServiceUnavailable: callers})
	})
	for more := true; more; more = !done.Load() {
		time.Sleep(50 * time.Millisecond)
		round := time.Now()
		key := g.Agent(t).AnonymousKey()
		wantAlive(t, g, key)
		g.Agent(t).Revoke(key).OK()
		wantDead(t, g, key)
		slowestRound = max(slowestRound, time.Since(round))
	}
	waited = time.Since(began)
	t.Logf("503 within %v; other work took at most %v a round", waited.Round(time.Millisecond), slowestRound.Round(time.Millisecond))
	return waited, slowestRound
}

func TestHungMailServer(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := start(t, onNew(t, store), harness.AllFlows)
		agent, email := g.Agent(t), harness.NewEmail()
		claims := make(chan string, callers)
		registered := make([]harness.Reply, callers)
		for i := range registered {
			registered[i] = agent.AuthAnonymous().OK()
			claims <- registered[i].ClaimToken
		}

		g.Mail.SetMode(harness.HangOnMail)
		waited, slowestRound := stalled(t, g, func() harness.Reply { return agent.AuthClaim(<-claims, email) })
		if slowestRound > waited*3/4 {
			t.Error("other work waited for the mail server")
		}

		// A mail that never left must not count as sent.
		g.Mail.SetMode(harness.AcceptMail)
		agent.AuthClaim(registered[0].ClaimToken, email).OK()
		agent.AuthComplete(registered[0].ClaimToken, g.Mail.Next(t, email).Code()).OK()
		wantActsFor(t, g, registered[0].Credential, email)
	})
}

func serveEndlessKeys(w http.ResponseWriter, _ *http.Request) {
	filler := []byte(strings.Repeat(" ", 64<<10))
	for _, err := w.Write([]byte(`{"keys":[`)); err == nil; {
		_, err = w.Write(filler)
	}
}

var providerFaults = map[string]func(*provider.Provider){
	"slow":    func(p *provider.Provider) { p.SetFault(provider.Fault{Delay: time.Hour}) },
	"down":    func(p *provider.Provider) { p.SetFault(provider.Fault{Down: true}) },
	"huge":    func(p *provider.Provider) { p.SetFault(provider.Fault{Padding: 16 << 20}) },
	"endless": func(p *provider.Provider) { p.Handle(provider.JWKSPath, http.HandlerFunc(serveEndlessKeys)) },
}

func TestFailingProvider(t *testing.T) {
	t.Parallel()
	for name, fail := range providerFaults {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			other := provider.Start(t)
			g := start(t, onNew(t, harness.Bolt), harness.AllFlows+"provider "+other.Issuer+" {\nfirst_link trust\n}")
			agent, idjag := g.Agent(t), g.IDJAG(harness.NewUser())

			fail(g.Provider)
			waited, _ := stalled(t, g, func() harness.Reply { return agent.AuthIDJAG(idjag) })
			// A second between attempts, and each may follow two metadata documents.
			if fetches, allowed := g.Provider.Fetches(provider.JWKSPath), 3*(1+int(waited/time.Second)); fetches > allowed {
				t.Errorf("%d requests caused %d fetches, want at most %d", callers, fetches, allowed)
			}
			agent.AuthIDJAG(other.IDJAG(g.URL, harness.NewUser())).OK()

			// The refusals have not spent the ID-JAG.
			g.Provider.SetFault(provider.Fault{})
			g.Provider.Handle(provider.JWKSPath, g.Provider.KeySet())
			mended := time.Now()
			awaitStatus(t, http.StatusOK, http.StatusServiceUnavailable, func() harness.Reply { return agent.AuthIDJAG(idjag) })
			t.Logf("accepted %v after the provider was mended", time.Since(mended).Round(time.Millisecond))

			// Keys that are held go on serving, also after a failed look for another.
			fail(g.Provider)
			user := harness.NewUser()
			if reply := agent.AuthIDJAG(g.IDJAG(user, provider.SignedBy(provider.NewKey("ES256")))); reply.Error != "invalid_signature" {
				wantUnavailable(t, reply)
			}
			token := agent.Verified(user).Credential
			wantAlive(t, g, token)
			agent.Logout(g.Provider.Logout(g.URL, user)).OK()
			wantDead(t, g, token)
		})
	}
}
