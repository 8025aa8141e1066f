package faults

import (
	"maps"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// balancer sends each request, an agent's or a browser's, to the next node.
type balancer struct {
	nodes []*harness.Gateway
	turn  int
}

func (b *balancer) next() *harness.Gateway {
	b.turn++
	return b.nodes[b.turn%len(b.nodes)]
}

func (b *balancer) RoundTrip(request *http.Request) (*http.Response, error) {
	return b.next().Client().Transport.RoundTrip(request)
}

func (b *balancer) agent(t *testing.T) harness.Agent { return b.next().Agent(t) }

func (b *balancer) person(t *testing.T, email string) harness.Person {
	person := b.nodes[0].Person(t, email)
	person.Client.Transport = b
	return person
}

// A ceremony ends with a token that acts for the user.
var ceremonies = map[string]func(t *testing.T, b *balancer, user provider.User) (token string){
	"v0.1 anonymous": func(t *testing.T, b *balancer, user provider.User) string {
		registered := b.agent(t).AuthAnonymous().OK()
		b.agent(t).AuthClaim(registered.ClaimToken, user.Email).OK()
		b.agent(t).AuthComplete(registered.ClaimToken, b.nodes[0].Mail.Next(t, user.Email).Code()).OK()
		return registered.Credential
	},
	"v0.1 email with a fresh code": func(t *testing.T, b *balancer, user provider.User) string {
		registered := b.agent(t).AuthEmail(user.Email).OK()
		code := b.agent(t).AuthChallenge(harness.LinkToken(b.nodes[0].Mail.Next(t, user.Email).Link())).OK().Challenge
		return b.agent(t).AuthComplete(registered.ClaimToken, code).OK().Credential
	},
	"v0.6 anonymous": func(t *testing.T, b *balancer, user provider.User) string {
		registered := b.agent(t).IdentityAnonymous().OK()
		b.agent(t).Token(registered.Assertion)
		b.person(t, user.Email).Approve(b.agent(t).IdentityClaim(registered.ClaimToken, user.Email).OK().ClaimAttempt)
		claimed := b.agent(t).Poll(registered.ClaimToken).OK()
		b.agent(t).Poll(registered.ClaimToken).WantError(400, "expired_token")
		b.agent(t).Exchange(registered.Assertion).WantError(400, "invalid_grant")
		return b.agent(t).Token(claimed.Assertion)
	},
	"v0.6 email": func(t *testing.T, b *balancer, user provider.User) string {
		registered := b.agent(t).IdentityEmail(user.Email).OK()
		b.agent(t).Poll(registered.ClaimToken).WantError(400, "authorization_pending")
		b.person(t, user.Email).Approve(registered.Claim.Ceremony)
		return b.agent(t).Poll(registered.ClaimToken).OK().AccessToken
	},
	"v0.6 step-up after a block": func(t *testing.T, b *balancer, user provider.User) string {
		operate(t, b.next(), "revoke", b.agent(t).Verified(user).RegistrationID)
		stepUp := b.agent(t).IdentityIDJAG(b.nodes[0].IDJAG(user, freshly)).WantError(401, "interaction_required")
		b.person(t, user.Email).Approve(stepUp.Claim.Ceremony)
		return b.agent(t).Poll(stepUp.ClaimToken).OK().AccessToken
	},
	"authkit with a refresh": func(t *testing.T, b *balancer, user provider.User) string {
		claim := b.agent(t).IdentityEmail(user.Email).OK().Claim
		code := b.person(t, user.Email).ReadBack(claim.Attempt)
		identity := b.agent(t).AuthKitComplete(claim.Token, code).OK().Identity
		identity = b.agent(t).Refresh(identity.RefreshToken.Value).OK().Identity
		return b.agent(t).Token(identity.Assertion)
	},
	"id-jag": func(t *testing.T, b *balancer, user provider.User) string {
		idjag, login := b.nodes[0].IDJAG(user, provider.Claim("client_id", "mcp")), []string{"client_id=mcp", "client_secret=" + clientSecret}
		token := b.agent(t).Token(idjag, login...)
		b.agent(t).Exchange(idjag, login...).WantError(400, "invalid_grant")
		return token
	},
}

const clientSecret = "a-secret-for-tests-only"

// freshly dates an ID-JAG after any revocation of the current second.
var freshly = provider.At("iat", 2*time.Second)

func TestAnyNodeServesAnyStep(t *testing.T) {
	t.Parallel()
	a, b := startPair(t, harness.AllFlows+"client mcp "+clientSecret)
	nodes := []*harness.Gateway{a, b, a.AddNode(t)}
	for name, ceremony := range ceremonies {
		t.Run(name, func(t *testing.T) {
			user := harness.NewUser()
			token := ceremony(t, &balancer{nodes: nodes, turn: newDice(t).IntN(len(nodes))}, user)
			for _, node := range nodes {
				wantActsFor(t, node, token, user.Email)
			}
		})
	}
}

func wantCounts(t *testing.T, what string, got, want map[int]int) {
	t.Helper()
	if !maps.Equal(got, want) {
		t.Errorf("%s: want the statuses %v, got %v", what, want, got)
	}
}

// onBoth sends n requests at once, half of them to each node.
func onBoth(t *testing.T, a, b *harness.Gateway, n int, send func(harness.Agent) harness.Reply) map[int]int {
	agents := []harness.Agent{a.Agent(t), b.Agent(t)}
	return together(n, func(i int) harness.Reply { return send(agents[i%2]) })
}

func TestNodesShareWhatIsSpent(t *testing.T) {
	t.Parallel()
	a, b := startPair(t, harness.AllFlows)

	t.Run("an ID-JAG", func(t *testing.T) {
		for range scaled(5, 100) {
			idjag := a.IDJAG(harness.NewUser())
			got := onBoth(t, a, b, 8, func(agent harness.Agent) harness.Reply { return agent.AuthIDJAG(idjag) })
			wantCounts(t, "one ID-JAG", got, map[int]int{200: 1, 400: 7})
		}
	})
	t.Run("a right code", func(t *testing.T) {
		email := harness.NewEmail()
		claimToken, code := a.Agent(t).AuthEmail(email).OK().ClaimToken, a.Mail.Next(t, email).Code()
		got := onBoth(t, a, b, 8, func(agent harness.Agent) harness.Reply { return agent.AuthComplete(claimToken, code) })
		wantCounts(t, "one code", got, map[int]int{200: 1, 409: 7})
	})
	t.Run("wrong codes", func(t *testing.T) {
		email := harness.NewEmail()
		claimToken, code := a.Agent(t).AuthEmail(email).OK().ClaimToken, a.Mail.Next(t, email).Code()
		wrong := strings.Map(func(digit rune) rune { return '0' + '9' - digit }, code)
		// Neither node sees five.
		got := onBoth(t, a, b, 8, func(agent harness.Agent) harness.Reply { return agent.AuthComplete(claimToken, wrong) })
		if got[401] > 5 || got[401]+got[410] != 8 {
			t.Errorf("want at most five codes judged and the rest refused, got the statuses %v", got)
		}
		b.Agent(t).AuthComplete(claimToken, code).WantError(410, "claim_expired")
	})
	t.Run("a page login", func(t *testing.T) {
		lb, email := &balancer{nodes: []*harness.Gateway{a, b}}, harness.NewEmail()
		registered, person := a.Agent(t).ClaimedKey(email), lb.person(t, email)
		person.Open("/agent/connections").OK().Press(0, "email="+email).OK()
		link := a.Mail.Next(t, email).Link()
		list := person.Open(link).OK()
		wantMention(t, list.Text(), registered.RegistrationID)
		list.Press(0).OK().Press(0).OK() // revoke, and sign out
		for _, node := range lb.nodes {
			wantDead(t, node, registered.Credential)
			if status := node.Person(t, email).Open(link).Status; status != http.StatusForbidden {
				t.Errorf("want 403 for a login that has ended, got %d", status)
			}
		}
	})
}

func TestNodesShareRateLimits(t *testing.T) {
	t.Parallel()
	limits := "rate_limit anonymous_ip 3 1h\nrate_limit mail_address 3 1h\nrate_limit subject 3 1h\nrate_limit agent 3 1h\n"
	a, b := startPair(t, harness.AllFlows+limits)
	user := harness.NewUser()
	for limit, send := range map[string]func(harness.Agent) harness.Reply{
		"anonymous_ip": harness.Agent.AuthAnonymous,
		"mail_address": func(agent harness.Agent) harness.Reply { return agent.AuthEmail(user.Email) },
		"subject":      func(agent harness.Agent) harness.Reply { return agent.AuthIDJAG(a.IDJAG(user)) },
	} {
		wantCounts(t, limit, onBoth(t, a, b, 10, send), map[int]int{200: 3, 429: 7})
	}

	token := a.Agent(t).Verified(harness.NewUser()).Credential
	got := onBoth(t, a, b, 10, func(agent harness.Agent) harness.Reply { return agent.API(http.MethodGet, apiPath, token) })
	wantCounts(t, "agent, which each node counts alone", got, map[int]int{200: 6, 429: 4})
}

func publishedKeys(t testing.TB, g *harness.Gateway) string {
	t.Helper()
	return g.Agent(t).Get("/agent/jwks.json").OK().Body
}

func TestNodesShareSigningKeys(t *testing.T) {
	t.Parallel()
	a, b := startPair(t, harness.AllFlows)
	old := a.Agent(t).IdentityAnonymous().OK().Assertion
	b.Agent(t).Token(old)
	before := publishedKeys(t, b)

	operate(t, a, "rotate-keys")
	// At once: an agent's next request may beat the other node's next poll.
	b.Agent(t).Token(a.Agent(t).IdentityAnonymous().OK().Assertion)
	a.Agent(t).Token(b.Agent(t).IdentityAnonymous().OK().Assertion)
	b.Agent(t).Token(old)
	harness.Eventually(t, "both nodes to publish the new key", func() bool {
		keys := publishedKeys(t, b)
		return keys != before && keys == publishedKeys(t, a)
	})
}

func TestNodesStartAtOnceOnAnEmptyDatabase(t *testing.T) {
	t.Parallel()
	for range scaled(1, 10) {
		t.Run("", func(t *testing.T) {
			pattern, nodes := prepare(t, onNew(t, harness.Postgres), harness.AllFlows), make([]*harness.Gateway, 4)
			var starting sync.WaitGroup
			for i := range nodes {
				starting.Go(func() { nodes[i] = pattern.AddNode(t) })
			}
			if starting.Wait(); t.Failed() {
				return
			}
			keySets := make([]string, len(nodes))
			together(len(nodes), func(i int) harness.Reply { // each would make the first key
				reply := nodes[i].Agent(t).Get("/agent/jwks.json").OK()
				keySets[i] = reply.Body
				return reply
			})
			migrations := 0
			for i, node := range nodes {
				if keySets[i] != keySets[0] {
					t.Errorf("the nodes have different keys: %s and %s", keySets[0], keySets[i])
				}
				wantAlive(t, nodes[(i+1)%len(nodes)], node.Agent(t).AnonymousKey())
				migrations += strings.Count(node.Log(t), "migrated the database")
			}
			if migrations != 1 {
				t.Errorf("want one migration, got %d", migrations)
			}
		})
	}
}

func TestEachExpiryIsAuditedOnce(t *testing.T) {
	t.Parallel()
	const expired, lifetime = "registration.expired", time.Second
	a, b := startPair(t, harness.AllFlows+"ttl registration "+lifetime.String())
	lb := &balancer{nodes: []*harness.Gateway{a, b, a.AddNode(t)}}
	var ids []string
	for range scaled(30, 600) {
		ids = append(ids, lb.agent(t).AuthAnonymous().OK().RegistrationID)
	}
	logged := func() map[string]int {
		counts := map[string]int{}
		for _, node := range lb.nodes {
			for _, event := range node.Audit(t, "") {
				if event.Event == expired {
					counts[event.RegistrationID]++
				}
			}
		}
		return counts
	}
	harness.Eventually(t, "every registration to expire", func() bool { return len(logged()) == len(ids) })
	time.Sleep(2 * lifetime) // every node sweeps again

	inStore, inLogs := countEvents(storedEvents(t, a), expired), logged()
	for _, id := range ids {
		if inStore[id] != 1 || inLogs[id] != 1 {
			t.Errorf("the expiry of %s was stored %d times and logged %d times", id, inStore[id], inLogs[id])
		}
	}
}
