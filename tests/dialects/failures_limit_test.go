package dialects

import (
	"net/http"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestFailuresLimitNeitherBetraysASecretNorHidesAnApproval(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.Mail +
		"provider {$PROVIDER} {\n first_link confirm_all\n}\nclient desktop right-secret-of-the-client\nrate_limit failures_ip 1 1h\n"})
	agent := g.Agent(t)
	agent.AuthIDJAG("junk").WantStatus(http.StatusBadRequest)

	forged := g.IDJAG(harness.NewUser(), provider.Claim("client_id", "desktop"), provider.SignedBy(provider.NewKey("ES256")))
	for _, secret := range []string{"right-secret-of-the-client", "wrong"} {
		reply := agent.Exchange(forged, "client_id=desktop", "client_secret="+secret).WantError(http.StatusTooManyRequests, "rate_limited")
		if challenge := reply.Header.Get("WWW-Authenticate"); challenge != "" {
			t.Errorf("the secret %q gets the challenge %q", secret, challenge)
		}
	}
	agent.AuthIDJAG(g.IDJAG(harness.NewUser())).WantError(http.StatusUnauthorized, "interaction_required")
}

func TestANeighboursFailuresRefuseNothingValid(t *testing.T) {
	t.Parallel()
	agent := startLimited(t, harness.Bolt, "rate_limit failures_ip 1 1h").Agent(t)
	agent.Exchange("junk").WantError(http.StatusBadRequest, "invalid_grant")
	wantLimited(t, agent.Exchange("junk"), time.Hour)

	agent.Token(agent.IdentityAnonymous().OK().Assertion)
	agent.ClaimedKey(harness.NewEmail())
	agent.Token(agent.ClaimedByTyping(harness.NewEmail()).Assertion)
	agent.Refresh(agent.ClaimedByReadBack(harness.NewEmail()).Identity.RefreshToken.Value).OK()
	wantLimited(t, agent.Refresh("agr_unknown"), time.Hour)
}

func TestAnUnclaimedAgentExchangesSixtyTimesAnHour(t *testing.T) {
	t.Parallel()
	g := startLimited(t, harness.Bolt, "")
	agent, email := g.Agent(t), harness.NewEmail()
	registered := agent.IdentityAnonymous().OK()
	want.Equal(t, "exchanges", harness.AtOnce(t, 70, func() harness.Reply { return agent.Exchange(registered.Assertion) })[http.StatusOK], 60)

	g.Person(t, email).Approve(agent.IdentityClaim(registered.ClaimToken, email).OK().ClaimAttempt)
	want.ActsFor(t, agent, agent.Token(agent.Poll(registered.ClaimToken).OK().Assertion), email)
}
