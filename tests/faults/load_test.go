package faults

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const (
	loadClients = 8
	// retryPause keeps clients from spinning while the gateway is away.
	retryPause = 10 * time.Millisecond
)

// load is clients that register, sign in, refresh, revoke and read as fast as they
// can, on a [loadSite], and remember what was acknowledged. An answer that contradicts an earlier one
// fails the test at once. No answer, or 503, is only counted.
type load struct {
	t       testing.TB
	g       *harness.Gateway
	clients []*client

	writes      atomic.Int64 // acknowledged
	reads       atomic.Int64 // answered with 200 or 401
	unavailable atomic.Int64
	unanswered  atomic.Int64
}

// client is the only one to touch its grants, so it knows their state.
type client struct {
	*load
	dice   dice
	grants []*grant
}

func newLoad(t testing.TB, g *harness.Gateway, d dice) *load {
	l := &load{t: t, g: g}
	for range loadClients {
		l.clients = append(l.clients, &client{load: l, dice: d.fork()})
	}
	return l
}

// during keeps the clients busy while fault runs.
func (l *load) during(fault func()) {
	var done atomic.Bool
	var running sync.WaitGroup
	defer running.Wait()
	defer done.Store(true)
	for _, c := range l.clients {
		running.Go(func() {
			for !done.Load() && !l.t.Failed() {
				c.step()
			}
		})
	}
	fault()
}

// awaitWrites waits until n more writes have been acknowledged, for as long as
// there is progress.
func (l *load) awaitWrites(n int64) {
	l.t.Helper()
	goal := l.writes.Load() + n
	for seen := goal - n; seen < goal; seen = l.writes.Load() {
		harness.Eventually(l.t, "a write to be acknowledged", func() bool { return l.writes.Load() > seen || l.t.Failed() })
		if l.t.Failed() {
			l.t.FailNow()
		}
	}
}

func (l *load) wantAllAnswered() {
	l.t.Helper()
	if unavailable, unanswered := l.unavailable.Load(), l.unanswered.Load(); unavailable+unanswered > 0 {
		l.t.Errorf("%d requests got 503, and %d no answer", unavailable, unanswered)
	}
}

func (c *client) step() {
	switch roll := c.dice.IntN(13); {
	case roll < 2 || len(c.grants) == 0:
		c.register(&grant{}, `{"type":"anonymous"}`)
	case roll < 4:
		user := harness.NewUser()
		idjag := c.g.IDJAG(user, provider.At("exp", 55*time.Minute)) // outlasts a long run
		c.register(&grant{user: user, idjag: idjag},
			fmt.Sprintf(`{"type":"identity_assertion","assertion_type":%q,"assertion":%q}`, harness.TypeIDJAG, idjag))
	case roll < 6:
		c.revoke(c.recentGrant())
	case roll < 7:
		c.signIn()
	default:
		if held := c.recentGrant(); roll < 10 || held.refreshToken == "" || held.state != live {
			c.use(held)
		} else {
			c.refresh(held)
		}
	}
}

// recentGrant chooses among few, so that most are cached when they are revoked.
func (c *client) recentGrant() *grant {
	return c.grants[len(c.grants)-1-c.dice.IntN(min(len(c.grants), 6))]
}

func (c *client) register(held *grant, body string) {
	if reply, ok := c.write("/agent/auth", body, "application/json"); ok {
		held.token, held.registration = reply.Credential, reply.RegistrationID
		c.grants = append(c.grants, held)
	}
}

// revoke ends a grant as its agent, its provider or an operator would.
func (c *client) revoke(held *grant) {
	if held.state == revoked {
		return
	}
	target, body, contentType := "/oauth2/revoke", "token="+held.token, formType
	switch roll := c.dice.IntN(3); {
	case roll == 0 && held.registration != "":
		target, contentType = "http://"+c.g.Admin+adminapi.Prefix+"revoke", "application/json"
		body = fmt.Sprintf(`{"registration_id":%q}`, held.registration)
	case roll == 1 && held.idjag != "":
		target, body, contentType = "/agent/auth/revoke", c.g.Provider.Logout(c.g.URL, held.user), "application/logout+jwt"
	case held.refreshToken != "":
		body = "client_id=" + loadClientID + "&token=" + held.refreshToken
	}
	held.state, held.verified = inDoubt, false
	if _, ok := c.write(target, body, contentType); ok {
		held.state = revoked
	}
}

func (c *client) use(held *grant) {
	if reply, ok := c.send(http.MethodGet, apiPath, "", "Authorization: Bearer "+held.token); ok {
		c.reads.Add(1)
		held.judge(c.t, reply)
	}
}

func (c *client) write(target, body, contentType string) (reply harness.Reply, acknowledged bool) {
	reply, answered := c.send(http.MethodPost, target, body, "Content-Type: "+contentType)
	if answered && reply.Status != http.StatusOK {
		c.t.Errorf("POST %s: want 200 or 503, got %d %s", target, reply.Status, reply.Body)
		return reply, false
	}
	if answered {
		c.writes.Add(1)
	}
	return reply, answered
}

func (c *client) send(method, target, body, header string) (reply harness.Reply, answered bool) {
	reply, err := c.g.Agent(c.t).Try(method, target, body, header)
	switch {
	case err != nil:
		c.unanswered.Add(1)
	case reply.Status == http.StatusServiceUnavailable:
		c.unavailable.Add(1)
	default:
		return reply, true
	}
	time.Sleep(retryPause)
	return reply, false
}
