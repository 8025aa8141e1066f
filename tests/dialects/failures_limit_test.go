package dialects

import (
	"net/http"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

func TestFailuresLimitNeitherBetraysASecretNorHidesAnApproval(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.Mail +
		"provider {$PROVIDER} {\n first_link confirm_all\n}\nclient desktop right-secret-of-the-client\nrate_limit failures_ip 1 1h\n"})
	agent := g.Agent(t)
	agent.AuthIDJAG("junk").WantStatus(http.StatusBadRequest)

	forged := g.IDJAG(harness.NewUser(), provider.Claim("client_id", "desktop"), provider.SignedBy(provider.NewKey("ES256")))
	for _, secret := range []string{"right-secret-of-the-client", "wrong"} {
		reply := agent.Exchange(forged, "client_id", "desktop", "client_secret", secret).WantError(http.StatusTooManyRequests, "rate_limited")
		if challenge := reply.Header.Get("WWW-Authenticate"); challenge != "" {
			t.Errorf("the secret %q gets the challenge %q", secret, challenge)
		}
	}
	agent.AuthIDJAG(g.IDJAG(harness.NewUser())).WantError(http.StatusUnauthorized, "interaction_required")
}
