package edge

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

type explanation struct {
	Rewritten, Rule, Verdict string
	Status                   int
	Headers                  map[string]string
}

// explain runs the command. The status of a request that is forwarded is 200.
func explain(t *testing.T, g *harness.Gateway, args ...string) explanation {
	t.Helper()
	explained := explanation{Status: 200}
	want.NoError(t, json.Unmarshal([]byte(g.Operator(t).Run(append([]string{"explain", "--json"}, args...)...)), &explained))
	return explained
}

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
		explained := explain(t, g, c.method, c.path, "--registration", c.as.RegistrationID)
		want.Equal(t, c.method+" "+c.path, explained.Verdict, c.verdict)
		want.Text(t, c.method+" "+c.path, explained.Rule, c.rule)

		reply := agent.API(c.method, c.path, c.as.Credential).WantStatus(explained.Status)
		for name, value := range explained.Headers {
			want.Equal(t, name+" upstream", reply.Echo().Header.Get(name), value)
		}
	}
}

func TestExplainTakesHeadersAndData(t *testing.T) {
	t.Parallel()
	g := guardedSite.On(t, harness.Bolt)
	verified := g.Agent(t).Verified(harness.NewUser())
	for _, c := range []struct {
		method, body string
		headers      []string
		status       int
	}{
		{"POST", "a=1", []string{typeForm}, 200},
		{"POST", "_method=DELETE", []string{typeForm}, 403},
		{"POST", "_method=DELETE", []string{typeJSON}, 200},
		{"POST", "_method=DELETE", []string{typeJSON, "Connection: Content-Type"}, 403},
		{"POST", "", []string{"x-http-method-override: DELETE"}, 403},
		{"POST", "", []string{"X_HTTP_Method_Override: DELETE"}, 200}, // Caddy drops it
		{"MOVE", "", []string{"Destination: /private/a"}, 403},
		{"GET", "", []string{"X-Flagged: yes"}, 403},
	} {
		headers := slices.Concat(c.headers, []string{"Authorization: Bearer " + verified.Credential})
		g.Agent(t).Send(c.method, "/notes", c.body, headers...).WantStatus(c.status)
		args := []string{c.method, "/notes", "--data", c.body}
		for _, header := range headers {
			args = append(args, "--header", header)
		}
		want.Equal(t, fmt.Sprint("by token: ", c), explain(t, g, args...).Status, c.status)
		want.Equal(t, fmt.Sprint("by registration: ", c), explain(t, g, append(args[:len(args)-2], "--registration", verified.RegistrationID)...).Status, c.status)
	}
	want.NoText(t, "the log", g.Log(t), verified.Credential)
	g.Operator(t).WantFailure(1, "Name: value", "explain", "GET", "/", "--header", "no colon")
}

func TestExplainFollowsTheRoutesAndSendsNothing(t *testing.T) {
	t.Parallel()
	directive := func(rules string) string {
		return "agent_auth {\npublic_url {$PUBLIC_URL}\nstore {$STORE}\n" + harness.AllFlows + rules + "\n}\nreverse_proxy {$UPSTREAM}\n"
	}
	g := harness.Start(t, harness.Config{PublicURL: "https://api.example.com", Sites: `http://inner.test:{$PORT} {
		handle /bare/* {
			reverse_proxy {$UPSTREAM}
		}
		handle_path /v1/* {
			` + directive("deny /keys") + `
		}
		handle {
			` + directive("public /keys") + `
		}
	}`})
	want.Equal(t, "/keys", explain(t, g, "GET", "/keys").Verdict, "public")
	want.Equal(t, "/v1/keys", explain(t, g, "GET", "/v1/keys").Verdict, "denied")
	g.Operator(t).WantFailure(1, "reverse_proxy", "explain", "DELETE", "/bare/1")
	g.Operator(t).WantFailure(1, "no route", "explain", "GET", "/keys", "--header", "Host: other.test")
	want.Equal(t, "requests upstream", len(g.Upstream.Received()), 0)
}
