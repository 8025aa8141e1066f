package upstream

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// streamPatience is only ever sat out by a failing test.
const streamPatience = 45 * time.Second

// streamingConfig speaks HTTP/2 without TLS, with WebSockets, and logs each request when it ends.
func streamingConfig(store harness.Store, lines ...string) harness.Config {
	config := harness.WithUsersFile(harness.BothListed, lines...)
	config.Store = store
	config.Env = []string{"GODEBUG=http2xconnect=1"}
	config.Global = "servers {\n protocols h1 h2 h2c\n}\n"
	config.Sites = `http://:{$PORT} {
		log
		agent_auth {
			public_url {$PUBLIC_URL}
			store {$STORE}
			` + config.Directive + `
		}
		reverse_proxy {$UPSTREAM} {
			stream_close_delay 1h
		}
	}`
	return config
}

var streamingSite = harness.Share(streamingConfig(harness.Bolt))

// openEveryStream opens each kind on each version of HTTP, each with a new token of Ada's.
func openEveryStream(t *testing.T, g *harness.Gateway) (streams []*agentStream) {
	for major := 1; major <= 2; major++ {
		for kind, open := range streamKinds {
			s := newAgentStream(t, g, major, g.Agent(t).Verified(harness.ListedAda).Credential)
			s.path = fmt.Sprintf("/http%d/%s", major, strings.ReplaceAll(kind, " ", "-")) + s.path
			open(s)
			s.step()
			streams = append(streams, s)
		}
	}
	return streams
}

// wantEnded lets the agent read only once the gateway has let go, so that a
// stalled one stays stalled.
func (s *agentStream) wantEnded(status int) {
	s.t.Helper()
	harness.Await(s.t, "the upstream to be released from "+s.path, s.upstreamLeft)
	harness.Eventually(s.t, "the access log's entry for "+s.path, func() bool {
		for line := range strings.Lines(s.g.Log(s.t)) {
			if strings.Contains(line, "http.log.access") && strings.Contains(line, s.path) {
				return true
			}
		}
		return false
	})
	s.wantCut(status)
}

func TestStreamsMoveInLockStep(t *testing.T) {
	t.Parallel()
	g := streamingSite.On(t, harness.Bolt)
	for major := 1; major <= 2; major++ {
		for _, kind := range []string{"events", "download", "upload", "form upload", "websocket"} {
			t.Run(fmt.Sprintf("%s on HTTP %d", kind, major), func(t *testing.T) {
				t.Parallel()
				s := newAgentStream(t, g, major, g.Agent(t).Verified(harness.ListedAda).Credential)
				streamKinds[kind](s)
				for range 8 {
					s.step()
				}
			})
		}
	}
}

func TestStreamsThatAreLargeArriveWhole(t *testing.T) {
	t.Parallel()
	const size = 64 << 20
	content := func() io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), size) }
	digest := func(from io.Reader) []byte {
		hash := sha256.New()
		_, _ = io.Copy(hash, from) // a short read shows in the sum
		return hash.Sum(nil)
	}
	g, wanted := streamingSite.On(t, harness.Bolt), digest(content())
	for major := 1; major <= 2; major++ {
		s := newAgentStream(t, g, major, g.Agent(t).Verified(harness.ListedAda).Credential)
		s.serve(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(w, io.MultiReader(bytes.NewReader(digest(r.Body)), content()))
		})
		answer := s.open(s.request(http.MethodPut, content()), http.StatusOK)
		s.wantNext(answer, wanted)
		want.Equal(t, "the download is whole", bytes.Equal(digest(answer), wanted), true)
	}
}

func TestStreamsEndWithTheirCredential(t *testing.T) {
	t.Parallel()
	revokeTokens := func(t *testing.T, g *harness.Gateway, streams []*agentStream) {
		for _, s := range streams {
			s.step()
			g.Agent(t).Revoke(s.token).OK()
		}
	}
	for name, ending := range map[string]struct {
		directive string
		status    int
		do        func(*testing.T, *harness.Gateway, []*agentStream)
	}{
		"the agent revokes": {"", 401, revokeTokens},
		"the provider revokes": {"", 401, func(t *testing.T, g *harness.Gateway, _ []*agentStream) {
			g.Agent(t).Logout(g.Provider.Logout(g.URL, harness.ListedAda)).OK()
		}},
		"the token expires": {"ttl access_token 6s", 401, func(*testing.T, *harness.Gateway, []*agentStream) {}},
		"the user is suspended": {"", 403, func(t *testing.T, g *harness.Gateway, _ []*agentStream) {
			g.WriteFile(t, harness.UsersCSV, harness.OnlyGraceListed)
		}},
		"revoked after a reload": {"", 401, func(t *testing.T, g *harness.Gateway, streams []*agentStream) {
			g.Reload(t, streamingConfig(harness.Bolt, "name Reloaded"))
			revokeTokens(t, g, streams)
		}},
		"suspended after a reload": {"", 403, func(t *testing.T, g *harness.Gateway, _ []*agentStream) {
			g.Reload(t, streamingConfig(harness.Bolt, "name Reloaded"))
			g.WriteFile(t, harness.UsersCSV, harness.OnlyGraceListed)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := harness.Start(t, streamingConfig(harness.Bolt, ending.directive))
			colleague := newAgentStream(t, g, 2, g.Agent(t).ClaimedKey(harness.ListedGrace.Email).Credential)
			colleague.openEvents()
			streams := openEveryStream(t, g)

			ending.do(t, g, streams)
			for _, s := range streams {
				s.wantEnded(ending.status)
			}
			colleague.step()
		})
	}
}

func TestStreamsEndWhenAnotherNodeRevokes(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, streamingConfig(harness.Postgres))
	other := g.AddNode(t)
	streams := openEveryStream(t, g)
	other.Agent(t).Logout(g.Provider.Logout(g.URL, harness.ListedAda)).OK()
	for _, s := range streams {
		s.wantEnded(401)
	}
}

func TestStreamsThatShareAConnectionEndOneByOne(t *testing.T) {
	t.Parallel()
	g := streamingSite.On(t, harness.Bolt)
	agent := g.Agent(t)
	kept, revoked := newAgentStream(t, g, 2, agent.AnonymousKey()), newAgentStream(t, g, 2, agent.AnonymousKey())
	revoked.transport = kept.transport
	kept.openEvents()
	revoked.openEvents()
	agent.Revoke(revoked.token).OK()
	revoked.wantEnded(401)
	kept.step()
}

func TestStreamsEndWhenAReloadTakesTheirScope(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, streamingConfig(harness.Bolt))
	token := g.Agent(t).Verified(harness.ListedAda).Credential
	reading, writing := newAgentStream(t, g, 1, token), newAgentStream(t, g, 1, token)
	reading.openEvents()
	writing.openWebSocket()
	writing.step()
	g.Reload(t, streamingConfig(harness.Bolt, "grant api.read"))
	writing.wantEnded(403)
	reading.step()
}
