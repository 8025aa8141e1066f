package edge

import (
	"encoding/json"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestOperatorExplainsWhatTheEdgeDoes(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Site: "@reads method GET", Directive: harness.AllFlows + `
		public /health
		deny /admin*
		require @reads api.read
		require /notes* api.write
		header X-Remote-User {http.auth.user.email}
	`})
	agent, cli, user := g.Agent(t), g.Operator(t), harness.NewUser()
	writer, reader, revoked := agent.Verified(user), agent.AuthAnonymous().OK(), agent.AuthAnonymous().OK()
	cli.Run("revoke", revoked.RegistrationID)
	want.Text(t, "explain", cli.Run("explain", "delete", "/notes/7", "--registration", writer.RegistrationID),
		"rule 4: require api.write", "allowed", "X-Remote-User: "+user.Email)
	want.Equal(t, "requests upstream", len(g.Upstream.Received()), 0)

	for _, c := range []struct {
		method, path  string
		as            harness.Reply
		verdict, rule string
	}{
		{"GET", "/health", harness.Reply{}, "public", "rule 1"},
		{"GET", "/admin/users", writer, "denied", "rule 2"},
		{"GET", "/notes?page=2", reader, "allowed", "rule 3"},
		{"GET", "/notes", harness.Reply{}, "no_token", "rule 3"},
		{"GET", "/notes", revoked, "invalid_token", "rule 3"},
		{"PUT", "/notes/7", writer, "allowed", "rule 4"},
		{"PUT", "/notes/7", reader, "insufficient_scope", "rule 4"},
		{"PUT", "/other", writer, "denied", "none matches"},
		{"GET", "/notes/a%2Fb", writer, "bad_request", "before the rules"},
	} {
		explained := struct {
			Rule, Verdict string
			Status        int
			Headers       map[string]string
		}{Status: 200}
		printed := cli.Run("explain", c.method, c.path, "--registration", c.as.RegistrationID, "--json")
		want.Equal(t, "decoding "+printed, json.Unmarshal([]byte(printed), &explained), nil)
		want.Equal(t, c.method+" "+c.path, explained.Verdict, c.verdict)
		want.Text(t, c.method+" "+c.path, explained.Rule, c.rule)

		reply := agent.API(c.method, c.path, c.as.Credential).WantStatus(explained.Status)
		for name, value := range explained.Headers {
			want.Equal(t, name+" upstream", reply.Echo().Header.Get(name), value)
		}
	}
}
