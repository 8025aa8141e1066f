package faults

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestPgBouncerInTransactionMode(t *testing.T) {
	t.Parallel()
	g := start(t, onPostgres(pgtest.New(t).Pooler(t).DSN, patientStaleness), loadSite)
	l := newLoad(t, g, newDice(t))
	l.during(func() { l.awaitWrites(int64(scaled(100, 2000))) })
	l.wantAllAnswered()
	l.verifyAll()
}

func TestPoolerPointedAtALaggingStandby(t *testing.T) {
	t.Parallel()
	primary := pgtest.New(t)
	pooler := primary.Pooler(t)
	g := start(t, onPostgres(pooler.DSN, defaultStaleness), harness.AllFlows)
	revoked, kept := g.Agent(t).AnonymousKey(), g.Agent(t).AnonymousKey()
	standby := primary.Standby(t)
	pgtest.Exec(t, standby.DSN(), "SELECT pg_wal_replay_pause()")
	g.Agent(t).Revoke(revoked).OK()

	pooler.PointAt(t, standby)
	wantUnavailable(t, read(t, g, revoked))
	wantUnavailable(t, g.Agent(t).AuthAnonymous())

	must(t, standby.Promote()) // which replays the rest
	awaitRead(t, g, kept, http.StatusOK, http.StatusServiceUnavailable)
	awaitRead(t, g, revoked, http.StatusUnauthorized, http.StatusServiceUnavailable)
}

// withPassword returns a DSN with another password.
func withPassword(t *testing.T, dsn, password string) string {
	parsed, err := url.Parse(dsn)
	must(t, err)
	parsed.User = url.UserPassword(parsed.User.Username(), password)
	return parsed.String()
}

func onDSN(n int, dsn, more string) harness.Config {
	return harness.Config{Sites: numberedSite(n, strings.TrimPrefix(onPostgres(dsn, patientStaleness), "STORE="), more)}
}

func TestReloadWithADSNThatDoesNotWorkFails(t *testing.T) {
	t.Parallel()
	dsn := newDatabase(t)
	g := start(t, onPostgres(dsn, patientStaleness), harness.AllFlows)
	key := g.Agent(t).AnonymousKey()
	down := harness.SharedCluster(t).Proxy(t)
	down.Cut()
	for cause, bad := range map[string]string{
		"password authentication failed": withPassword(t, dsn, "mistyped-secret"),
		"does not exist":                 strings.Replace(dsn, "/test_", "/missing_", 1),
		"standby or read-only":           dsn + "&default_transaction_read_only=on",
		"failed to connect":              down.DSN(dsn),
	} {
		wantMention(t, fmt.Sprint(g.TryReload(t, onDSN(1, bad, ""))), "the new DSN does not work", cause)
		wantAlive(t, g, key, g.Agent(t).AnonymousKey())
	}
	if strings.Contains(g.Log(t), "mistyped-secret") {
		t.Error("the password was logged")
	}
}

func TestReloadThatRepairsTheDSNEndsTheOutage(t *testing.T) {
	t.Parallel()
	dsn := newDatabase(t) + harness.PatientConnect
	healthy := start(t, onPostgres(dsn, patientStaleness), harness.AllFlows)
	key := healthy.Agent(t).AnonymousKey()
	for range 3 {
		g := healthy.AddNode(t, onPostgres(withPassword(t, dsn, "mistyped"), patientStaleness))
		wantUnavailable(t, read(t, g, key))
		g.Reload(t, onDSN(1, dsn, ""))
		read(t, g, key).OK()
	}
}

func TestReloadWithANewPasswordLetsRequestsFinish(t *testing.T) {
	t.Parallel()
	dsn := pgtest.New(t).DSN()
	g := start(t, onPostgres(dsn, patientStaleness), harness.AllFlows)
	arrived, release := make(chan struct{}), make(chan struct{})
	g.Upstream.Handle("/slow", func(http.ResponseWriter, *http.Request) {
		close(arrived)
		<-release
	})
	key := g.Agent(t).AnonymousKey()
	events, status := openEvents(t, g, key), make(chan int, 1)
	go func() {
		reply, _ := g.Agent(t).Try(http.MethodGet, "/slow", "", "Authorization: Bearer "+key)
		status <- reply.Status
	}()
	harness.Await(t, "the request to arrive", arrived)

	pgtest.Exec(t, dsn, "ALTER ROLE postgres PASSWORD 'rotated'")
	g.Reload(t, onDSN(1, withPassword(t, dsn, "rotated"), ""))
	events.wantOpen(t)
	close(release)
	if got := <-status; got != http.StatusOK {
		t.Errorf("a request from before the reload got %d", got)
	}
	g.Agent(t).Revoke(key).OK()
	events.awaitEnd(t)
}

func TestReloadsBetweenDSNsUnderLoad(t *testing.T) {
	t.Parallel()
	dsn := newDatabase(t) + harness.PatientConnect
	g := start(t, onPostgres(dsn, patientStaleness), loadSite)
	l := newLoad(t, g, newDice(t))
	l.during(func() {
		for n := range scaled(4, 30) {
			l.awaitWrites(10)
			g.Reload(t, onDSN(n, fmt.Sprint(dsn, "&application_name=reload", n), ""))
		}
	})
	if n := l.unavailable.Load(); n > 0 {
		t.Errorf("%d requests got 503, though the database was never away", n)
	}
	l.verifyAll()
}

func TestReloadOntoAnotherDatabaseForgetsTheFirst(t *testing.T) {
	t.Parallel()
	g := start(t, onNew(t, harness.Postgres), harness.AllFlows)
	key := g.Agent(t).AnonymousKey()
	events := openEvents(t, g, key)
	g.Reload(t, onDSN(1, newDatabase(t), ""))
	wantDead(t, g, key)
	events.awaitEnd(t)
}

// A login here takes far longer than the node may go without a poll.
func TestPollingNeedsNoLogin(t *testing.T) {
	t.Parallel()
	dsn, network := newDatabase(t), harness.SharedCluster(t).Proxy(t)
	const renewals = "&pool_max_conn_lifetime=50ms&pool_health_check_period=50ms"
	a := start(t, onPostgres(dsn, patientStaleness), harness.AllFlows)
	b := a.AddNode(t, onPostgres(network.DSN(dsn)+renewals, patientStaleness))
	kept, revoked := a.Agent(t).AnonymousKey(), a.Agent(t).AnonymousKey()
	keptStream, revokedStream := openEvents(t, b, kept), openEvents(t, b, revoked)

	network.StallLogins()
	time.Sleep(200 * time.Millisecond) // so that every connection is due for renewal
	a.Agent(t).Revoke(revoked).OK()
	revokedStream.awaitEnd(t)
	keptStream.wantOpen(t)
	wantAlive(t, b, kept)
	if strings.Contains(b.Log(t), "lost touch") {
		t.Error("a poll failed")
	}
}
