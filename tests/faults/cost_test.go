package faults

import (
	"fmt"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

var writeCount = regexp.MustCompile(`store_duration_seconds_count\{operation="write",[^}]*\} (\d+)`)

func writeTransactions(t *testing.T, g *harness.Gateway) int {
	n, err := strconv.Atoi(writeCount.FindStringSubmatch(g.Metrics(t))[1])
	must(t, err)
	return n
}

func TestAClientOverItsLimitCausesNoWrites(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := start(t, onNew(t, store), harness.Flows)
		awaitStatus(t, http.StatusTooManyRequests, http.StatusOK, func() harness.Reply { return g.Agent(t).AuthAnonymous() })
		before := writeTransactions(t, g)
		for range 10 {
			if got := together(20, func(int) harness.Reply { return g.Agent(t).AuthAnonymous() }); got[http.StatusTooManyRequests] != 20 {
				t.Fatalf("want 429 for each, got these counts: %v", got)
			}
		}
		const sweeps = 6 // that may run meanwhile
		if got := writeTransactions(t, g) - before; got > sweeps {
			t.Errorf("200 refusals took %d write transactions", got)
		}
	})
}

func TestRevokingASubjectReadsNoneOfItsTokens(t *testing.T) {
	t.Parallel()
	dsn := newDatabase(t)
	g, user := start(t, onPostgres(dsn, patientStaleness), harness.AllFlows), harness.NewUser()
	assertion := g.Agent(t).IdentityIDJAG(g.IDJAG(user)).OK().Assertion
	tokens := make([]string, 1000)
	for batch := 0; batch < len(tokens); batch += 50 {
		together(50, func(i int) harness.Reply {
			reply := g.Agent(t).Exchange(assertion)
			tokens[batch+i] = reply.AccessToken
			return reply
		})
	}
	wantAlive(t, g, tokens[0], tokens[len(tokens)-1])

	// The server counts what a session has read, at the latest, when that ends.
	rowsRead := func() int {
		g.Stop(t)
		harness.Eventually(t, "the node's sessions to end", func() bool {
			return queryOne[int](t, dsn, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'caddy-agent-auth'") == 0
		})
		defer g.Launch(t)
		return queryOne[int](t, dsn, "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables WHERE relname = 'agent_auth_records'")
	}
	before := rowsRead()
	g.Agent(t).Notify(g.Provider.Event(g.URL, user)).WantStatus(http.StatusAccepted)
	if got := rowsRead() - before; got > len(tokens)/10 {
		t.Errorf("revoking a subject with %d tokens read %d rows", len(tokens), got)
	}
	wantDead(t, g, tokens[0], tokens[len(tokens)-1])
}

func TestARevocationHoldsThoughItsSenderHangsUp(t *testing.T) {
	t.Parallel()
	network := harness.SharedCluster(t).Proxy(t)
	g, user := start(t, onPostgres(network.DSN(newDatabase(t)), patientStaleness), harness.AllFlows), harness.NewUser()
	byProvider, byAgent, byOperator := g.Agent(t).Verified(user).Credential, g.Agent(t).AnonymousKey(), g.Agent(t).AuthAnonymous().OK()

	network.Delay(100 * time.Millisecond)
	for _, r := range []struct{ ends, address, path, contentType, body string }{
		{byProvider, g.Addr, "/agent/auth/revoke", "application/logout+jwt", g.Provider.Logout(g.URL, user)},
		{byAgent, g.Addr, "/oauth2/revoke", "application/x-www-form-urlencoded", "token=" + byAgent},
		{byOperator.Credential, g.Admin, "/agent-auth/revoke", "application/json", fmt.Sprintf(`{"registration_id":%q}`, byOperator.RegistrationID)},
	} {
		t.Run(r.path, func(t *testing.T) {
			conn, err := net.Dial("tcp", r.address)
			must(t, err)
			_, err = fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: %s\r\nContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s", r.path, r.address, r.contentType, len(r.body), r.body)
			must(t, err)
			must(t, conn.Close())
			awaitRead(t, g, r.ends, http.StatusUnauthorized, http.StatusOK)
		})
	}
}
