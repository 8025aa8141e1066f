package want

import (
	"net/http"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// Alive checks that a token reads, and returns the upstream's headers.
func Alive(t testing.TB, agent harness.Agent, token string) http.Header {
	t.Helper()
	return agent.API("GET", "/things", token).Echo().Header
}

// Dead checks that tokens are refused as invalid.
func Dead(t testing.TB, agent harness.Agent, tokens ...string) {
	t.Helper()
	for _, token := range tokens {
		reply := agent.API("GET", "/things", token).WantError(401, "")
		Equal(t, "the challenge's error", harness.BearerChallenge(t, reply)["error"], "invalid_token")
	}
}

// ReadOnly checks that a token reads, and does not write.
func ReadOnly(t testing.TB, agent harness.Agent, token string) {
	t.Helper()
	Alive(t, agent, token)
	agent.API("POST", "/things", token).WantError(403, "insufficient_scope")
}

// ActsFor checks that a token writes in a user's name.
func ActsFor(t testing.TB, agent harness.Agent, token, email string) {
	t.Helper()
	Equal(t, "the user upstream", agent.API("POST", "/things", token).Echo().Header.Get("X-Agent-User-Email"), email)
}
