package faults

import (
	"net/http"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// replicated is a primary with a synchronous standby.
type replicated struct {
	t                *testing.T
	primary, standby *pgtest.Cluster
}

func newReplicated(t *testing.T) *replicated {
	// With this default, only a commit that insists waits for the standby.
	primary := pgtest.New(t, pgtest.Synchronous, "synchronous_commit=local")
	r := &replicated{t, primary, primary.Standby(t)}
	r.awaitSynchronous()
	return r
}

func (r *replicated) awaitSynchronous() {
	harness.Eventually(r.t, "the standby to be synchronous", func() bool {
		return queryOne[int](r.t, r.primary.DSN(), "SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'sync' AND state = 'streaming'") == 1
	})
}

func (r *replicated) start() *harness.Gateway {
	return start(r.t, onPostgres(r.primary.EitherDSN(r.standby), defaultStaleness), loadSite)
}

// failOver crashes the primary, promotes the standby, and gives that a new one.
func (r *replicated) failOver() {
	must(r.t, r.primary.Crash())
	must(r.t, r.standby.Promote())
	r.primary, r.standby = r.standby, r.primary
	must(r.t, r.standby.Follow(r.primary))
	r.awaitSynchronous()
}

func TestFailoverLosesNothingAcknowledged(t *testing.T) {
	t.Parallel()
	database, d := newReplicated(t), newDice(t)
	l := newLoad(t, database.start(), d)
	var slowest time.Duration
	for range scaled(2, 20) {
		l.during(func() {
			l.awaitWrites(20)
			time.Sleep(d.upTo(100 * time.Millisecond))
			database.failOver()
			back := time.Now()
			l.awaitWrites(1)
			slowest = max(slowest, time.Since(back))
		})
		l.verifyNew()
	}
	l.verifyAll()
	t.Logf("writes resumed at most %v after the new primary had a standby", slowest.Round(time.Millisecond))
}

func TestARetriedRevocationWaitsForTheStandby(t *testing.T) {
	t.Parallel()
	database := newReplicated(t)
	g := database.start()
	agent, user := g.Agent(t), harness.NewUser()
	byAgent, byProvider, byOperator := agent.AnonymousKey(), agent.Verified(user).Credential, agent.AuthAnonymous().OK()
	logout := g.Provider.Logout(g.URL, user)
	revocations := []func() harness.Reply{
		func() harness.Reply { return agent.Revoke(byAgent) },
		func() harness.Reply { return agent.Logout(logout) },
		func() harness.Reply {
			return agent.Post("http://"+g.Admin+"/agent-auth/revoke", harness.JSON{"registration_id": byOperator.RegistrationID})
		},
	}
	must(t, database.standby.Crash())
	agent.Exchange("made-up") // a refusal, after which this client's steps are rehearsed

	for _, revoke := range revocations {
		for range 2 {
			status := make(chan int, 1)
			go func() { status <- revoke().Status }()
			// This spares the test the gateway's own time-out.
			harness.Eventually(t, "an answer", func() bool {
				pgtest.Exec(t, database.primary.DSN(), "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'")
				return len(status) > 0
			})
			if got := <-status; got != http.StatusServiceUnavailable {
				t.Fatalf("a revocation that no standby has got %d", got)
			}
		}
	}

	must(t, database.standby.Start())
	for _, revoke := range revocations {
		awaitAnswer(t, revoke)
	}
	// No retry had anything left to do, and operators repeat revocations from the log.
	g.AwaitLog(t, `"event":"write.unconfirmed"`, `"unconfirmed":"token.revoked"`, `"by":"agent"`)
	g.AwaitLog(t, `"event":"write.unconfirmed"`, `"unconfirmed":"registration.revoked"`, `"by":"provider"`, user.Email)
	g.AwaitLog(t, `"event":"write.unconfirmed"`, `"unconfirmed":"registration.revoked"`, `"by":"operator"`, byOperator.RegistrationID)
	if n := harness.CountEvents(t, g, "", "write.unconfirmed"); n != len(revocations) {
		t.Errorf("%d events were logged as unconfirmed, for %d revocations", n, len(revocations))
	}
	database.failOver()
	for _, token := range []string{byAgent, byProvider, byOperator.Credential} {
		awaitRead(t, g, token, http.StatusUnauthorized, http.StatusServiceUnavailable)
	}
}
