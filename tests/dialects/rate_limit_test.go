package dialects

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func startLimited(t *testing.T, store harness.Store, limits string) *harness.Gateway {
	t.Helper()
	return harness.Start(t, harness.Config{Store: store, Global: harness.TrustForwardedFor, Directive: harness.Flows + limits})
}

func wantLimited(t *testing.T, reply harness.Reply, window time.Duration) {
	t.Helper()
	retryAfter := reply.WantError(429, "rate_limited").Header.Get("Retry-After")
	if seconds, err := strconv.Atoi(retryAfter); err != nil || seconds < 1 || seconds > int(window.Seconds()) {
		t.Errorf("want Retry-After within %v, got %q", window, retryAfter)
	}
}

func TestDefaultRateLimits(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := startLimited(t, store, "")
		agent, email, user := g.Agent(t), harness.NewEmail(), harness.NewUser()
		want.Equal(t, "anonymous starts at once", harness.AtOnce(t, 12, agent.From("192.0.2.1").AuthAnonymous)[200], 5)
		wantLimited(t, agent.From("192.0.2.1").IdentityAnonymous(), time.Hour)

		for i := range 5 {
			agent.From(fmt.Sprintf("198.51.100.%d", i+1)).AuthEmail(email).OK()
		}
		wantLimited(t, agent.From("192.0.2.2").AuthEmail(email), time.Hour)
		want.Equal(t, "mails", g.Mail.Count(email), 5)

		for range 20 {
			agent.From("192.0.2.3").IdentityEmail(harness.NewEmail()).OK()
		}
		wantLimited(t, agent.From("192.0.2.3").AuthEmail(harness.NewEmail()), time.Hour)

		want.Equal(t, "ID-JAGs of one subject", harness.AtOnce(t, 61, func() harness.Reply { return agent.AuthIDJAG(g.IDJAG(user)) })[200], 60)
		wantLimited(t, agent.From("192.0.2.4").IdentityIDJAG(g.IDJAG(user)), time.Hour)
		agent.Verified(harness.NewUser())

		failures := harness.AtOnce(t, 60, func() harness.Reply { return agent.From("192.0.2.5").Poll("clm_unknown") })
		want.Equal(t, "failures that get their own error", failures[400], 60)
		wantLimited(t, agent.From("192.0.2.5").Poll("clm_unknown"), time.Minute)
	})
}

func TestRefusedRequestsSpendNoSiteBudget(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := startLimited(t, store, `
			rate_limit anonymous_ip 1 1h
			rate_limit anonymous 3 1h
			rate_limit mail_ip 1 1h
			rate_limit mail 3 1h`)
		for _, start := range []func(harness.Agent) harness.Reply{
			harness.Agent.AuthAnonymous,
			func(agent harness.Agent) harness.Reply { return agent.AuthEmail(harness.NewEmail()) },
		} {
			agent := g.Agent(t)
			start(agent.From("2001:db8:0:1::1")).OK()
			for host := range 5 {
				wantLimited(t, start(agent.From(fmt.Sprintf("2001:db8:0:1:%x::2", host+1))), time.Hour)
			}
			start(agent.From("2001:db8:0:2::1")).OK()
			start(agent.From("192.0.2.1")).OK()
			wantLimited(t, start(agent.From("192.0.2.2")), time.Hour)
		}
	})
}

func TestPageButtonCannotFloodAMailbox(t *testing.T) {
	t.Parallel()
	g := startLimited(t, harness.Bolt, "rate_limit mail_address 2 1h")
	person := g.Person(t, harness.NewEmail())
	start := person.Open(g.Agent(t).IdentityEmail(person.Email).OK().Claim.VerificationURI).OK()
	start.Press(0).OK()
	start.Press(0).OK()
	want.Equal(t, "status of the third press", start.Press(0).Status, 429)
	want.Equal(t, "mails", g.Mail.Count(person.Email), 2)
}

func TestFailuresNeverBlockAValidIDJAGOrRevocation(t *testing.T) {
	t.Parallel()
	g := startLimited(t, harness.Bolt, "rate_limit failures_ip 3 1h")
	agent, user := g.Agent(t).From("192.0.2.1"), harness.NewUser()
	key := agent.AnonymousKey()
	for range 3 {
		agent.AuthComplete("clm_unknown", "123456").WantError(401, "invalid_claim_token")
	}
	wantLimited(t, agent.AuthComplete("clm_unknown", "123456"), time.Hour)
	wantLimited(t, agent.AuthIDJAG("a.b.c"), time.Hour)
	g.Agent(t).From("192.0.2.2").AuthComplete("clm_unknown", "123456").WantError(401, "invalid_claim_token")

	want.Alive(t, agent, key)
	token := agent.Verified(user).Credential
	agent.IdentityIDJAG(g.IDJAG(user)).OK()
	agent.Logout(g.Provider.Logout(g.URL, user)).OK()
	agent.Notify(g.Provider.Event(g.URL, user)).WantStatus(202)
	agent.Revoke(key).OK()
	want.Dead(t, agent, token, key)
}

func TestPollingIsNotAFailure(t *testing.T) {
	t.Parallel()
	g := startLimited(t, harness.Bolt, "rate_limit failures_ip 3 1h")
	agent, email := g.Agent(t), harness.NewEmail()
	for range 4 {
		agent.Poll(agent.IdentityEmail(harness.NewEmail()).OK().ClaimToken).WantError(400, "authorization_pending")
	}
	agent.ClaimedByTyping(email)
}

func TestAgentLimitCountsARegistrationsCalls(t *testing.T) {
	t.Parallel()
	config := harness.Config{Directive: harness.Flows + "rate_limit agent 3 1h"}
	g := harness.Start(t, config)
	agent, user := g.Agent(t), harness.NewUser()
	for range 3 {
		want.Alive(t, agent, agent.Verified(user).Credential)
	}
	g.Reload(t, config)
	wantLimited(t, agent.API("GET", "/things", agent.Verified(user).Credential), time.Hour)
	want.Alive(t, agent, agent.AnonymousKey())
}

func TestLimitIgnoresUntrustedForwardedForAndEnds(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.Flows + fmt.Sprint("rate_limit anonymous_ip 1 ", harness.ShortLife)})
	agent := g.Agent(t)
	agent.From("192.0.2.1").AuthAnonymous().OK()
	refused := agent.From("192.0.2.2").AuthAnonymous()
	wantLimited(t, refused, harness.ShortLife)
	seconds, _ := strconv.Atoi(refused.Header.Get("Retry-After"))
	time.Sleep(time.Duration(seconds) * time.Second)
	agent.AuthAnonymous().OK()
}
