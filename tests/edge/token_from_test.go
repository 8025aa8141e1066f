package edge

import (
	"net/http"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestStockClientsCarryTheToken(t *testing.T) {
	t.Parallel()
	const places = harness.AllFlows + "token_from basic\ntoken_from header x-api-key\ntoken_from header Authorization\ntoken_from header X-Token\ncredential X-Api-Key upstream-key\npublic /open\n"
	g := harness.Start(t, harness.Config{Directive: places})
	agent := g.Agent(t)
	key, other := agent.AnonymousKey(), agent.AnonymousKey()
	carriers := [][]string{
		{basic("anyone", key)}, {basic("agt_smith", key)}, {basic(key, "")}, {basic(key, "x-oauth-basic")}, {"X-Api-Key: " + key}, {"Authorization: Token " + key},
		{"X-Token: Bearer " + key, basic("ada", "her password")}, {"Authorization: Bearer " + key, "X-Token: " + key},
		{"Authorization: Bearer " + key, "X-Token: the application's own"}, {"X-Token: " + key, "Connection: X-Token"},
	}
	checkCarriers := func() {
		for _, headers := range carriers {
			upstream := agent.Get("/notes", headers...).Echo().Header
			want.Equal(t, "the credentials upstream", upstream.Get("Authorization")+upstream.Get("X-Token")+upstream.Get("X-Api-Key"), "upstream-key")
			agent.Send("POST", "/notes", "", headers...).WantError(403, "insufficient_scope")
			want.NoText(t, "a public route", agent.Get("/open", headers...).OK().Body, key, basic("anyone", key)[15:], basic(key, "")[15:])
		}
		agent.Get("/notes", "Authorization: Bearer "+key, "X-Token: "+other).WantError(400, "")
		agent.Get("/notes", "X-Token: "+key, "X-Token: "+other).WantError(400, "")
		agent.Get("/notes", basic(key, other)).WantError(400, "")
		agent.Get("/notes", "X-Token: agk_mistyped").WantError(401, "invalid_token")
	}
	checkCarriers()
	offer := `Basic realm="` + g.URL + `"`
	for _, reply := range []harness.Reply{agent.Get("/notes"), agent.Get("/notes", basic("ada", "pw")), agent.Get("/notes", basic("a", key[:46]+"!"))} {
		want.Set(t, "the challenges after ours", reply.WantError(401, "").Header.Values("WWW-Authenticate")[1:], []string{offer})
	}

	g.Reload(t, harness.Config{Directive: places + "passthrough"})
	checkCarriers()
	want.Equal(t, "a person's key", agent.Get("/notes", "X-Api-Key: own").Echo().Header.Get("X-Api-Key"), "own")
	g.Upstream.Handle("/login", func(w http.ResponseWriter, r *http.Request) {
		w.Header()["Www-Authenticate"] = r.URL.Query()["challenge"]
		w.WriteHeader(http.StatusUnauthorized)
	})
	want.Equal(t, "challenges for git", len(agent.Get("/login").Header.Values("WWW-Authenticate")), 2)
	want.Equal(t, "challenges with the upstream's", len(agent.Get("/login?challenge=Basic+realm=app").Header.Values("WWW-Authenticate")), 2)
	want.Equal(t, "challenges for a browser", len(agent.Get("/login", "Sec-Fetch-Site: none").Header.Values("WWW-Authenticate")), 1)
}
