package faults

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// The nodes here stay in touch for longer than a test waits, so it is the news
// that ends a credential, and never the lack of it.
func TestRevocationReachesTheOtherNodeAndItsStreams(t *testing.T) {
	t.Parallel()
	a, b := startPair(t, harness.AllFlows)
	bystander := a.Agent(t).AnonymousKey()
	undisturbed := openEvents(t, b, bystander)
	check := func(name string, revoke func(*testing.T, provider.User, harness.Reply)) {
		t.Run(name, func(t *testing.T) {
			user := harness.NewUser()
			registered := a.Agent(t).Verified(user)
			events, socket := openEvents(t, b, registered.Credential), openSocket(t, b, registered.Credential)
			events.wantOpen(t)
			socket.wantOpen(t)

			revoke(t, user, registered)
			wantDead(t, a, registered.Credential)
			events.awaitEnd(t)
			socket.awaitEnd(t)
			wantDead(t, b, registered.Credential)
		})
	}
	check("by the agent", func(t *testing.T, _ provider.User, r harness.Reply) { a.Agent(t).Revoke(r.Credential).OK() })
	check("by logout", func(t *testing.T, user provider.User, _ harness.Reply) {
		a.Agent(t).Logout(a.Provider.Logout(a.URL, user)).OK()
	})
	check("by event", func(t *testing.T, user provider.User, _ harness.Reply) {
		a.Agent(t).Notify(a.Provider.Event(a.URL, user)).WantStatus(http.StatusAccepted)
	})
	check("of a registration", func(t *testing.T, _ provider.User, r harness.Reply) { operate(t, a, "revoke", r.RegistrationID) })
	check("of a user", func(t *testing.T, user provider.User, _ harness.Reply) { operate(t, a, "revoke", "--user", user.Email) })
	check("of a provider", func(t *testing.T, _ provider.User, _ harness.Reply) {
		operate(t, a, "revoke", "--provider", a.Provider.Issuer)
	})
	undisturbed.wantOpen(t)

	operate(t, a, "revoke", "--all", "--yes")
	undisturbed.awaitEnd(t)
	wantDead(t, b, bystander)
}

func TestScopeChangeReachesTheOtherNodeAndItsStreams(t *testing.T) {
	t.Parallel()
	// A claim here gives one scope and takes another away.
	a, b := startPair(t, harness.Mail+`
		scope preview
		scope member
		anonymous preview
		grant member
		require /events preview
		require * member
	`)
	registered, email := a.Agent(t).AuthAnonymous().OK(), harness.NewEmail()
	read(t, b, registered.Credential).WantError(http.StatusForbidden, "insufficient_scope")
	events := openEvents(t, b, registered.Credential)
	a.Agent(t).AuthClaim(registered.ClaimToken, email).OK()
	events.wantOpen(t)

	a.Agent(t).AuthComplete(registered.ClaimToken, a.Mail.Next(t, email).Code()).OK()
	awaitRead(t, b, registered.Credential, http.StatusOK, http.StatusForbidden)
	wantActsFor(t, b, registered.Credential, email)
	events.awaitEnd(t)
}

// BenchmarkPropagation measures the time from the answer to a revocation until
// another node refuses the cached credential, and until it ends its stream.
func BenchmarkPropagation(b *testing.B) {
	first := start(b, onPostgres(newDatabase(b), defaultStaleness), harness.AllFlows)
	second, d := first.AddNode(b), newDice(b)
	var refusals, cuts []time.Duration
	for b.Loop() {
		key := first.Agent(b).AnonymousKey()
		events := openEvents(b, second, key)
		time.Sleep(d.upTo(200 * time.Millisecond)) // anywhere between two polls
		first.Agent(b).Revoke(key).OK()
		acknowledged := time.Now()
		for read(b, second, key).Status != http.StatusUnauthorized {
			if time.Sleep(2 * time.Millisecond); time.Since(acknowledged) > time.Minute {
				b.Fatal("the revocation never arrived")
			}
		}
		refusals = append(refusals, time.Since(acknowledged))
		cuts = append(cuts, events.awaitEnd(b).Sub(acknowledged))
	}
	b.ReportMetric(0, "ns/op")
	for name, times := range map[string][]time.Duration{"refusal": refusals, "cut": cuts} {
		slices.Sort(times)
		b.ReportMetric(times[len(times)/2].Seconds()*1000, name+"-median-ms")
		b.ReportMetric(times[len(times)-1].Seconds()*1000, name+"-max-ms")
	}
}
