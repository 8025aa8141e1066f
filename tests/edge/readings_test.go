package edge

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// writerOn returns an agent that holds both default scopes, and its registration.
func writerOn(t *testing.T, g *harness.Gateway) (harness.Agent, string) {
	verified := g.Agent(t).Verified(harness.NewUser())
	return g.Agent(t).With("Authorization: Bearer " + verified.Credential), verified.RegistrationID
}

var guardedSite = harness.Share(harness.Config{
	Site: `
		@deleting method DELETE
		@styles path *.css
		@viewing {
			path /report
			query action=view
		}
		@trial header X-Dry-Run yes
		@preview header Cookie *preview=1*
		@reads method GET HEAD
		@flagged header X-Flagged yes`,
	Directive: harness.AllFlows + `
		deny @flagged
		deny /admin*
		deny /private/*
		deny @deleting
		public /open/*
		public @styles
		require @viewing api.read
		require /report api.write
		require @trial api.read
		require @preview api.read
		require @reads api.read
		require * api.write
		resource /shared`,
})

func TestTheURLAsSentIsJudgedBehindAFrontController(t *testing.T) {
	t.Parallel()
	servers := newBackends(t)
	g := harness.Start(t, harness.Config{Sites: `http://:{$PORT} {
		` + behindTryFiles(servers.php()) + `
		agent_auth {
			public_url {$PUBLIC_URL}
			store {$STORE}
			public /open*
			deny /admin*
			require /billing* api.write
			require /index.php api.read
			deny *
			` + harness.AllFlows + `
		}
	}`})
	reader := g.Agent(t).AuthAnonymous().OK()
	for target, status := range map[string]int{"/notes": 200, "/open": 200, "/admin/users": 403, "/billing": 403, "/index.php/admin": 403, "//x/admin": 403} {
		g.Agent(t).API("GET", target, reader.Credential).WantStatus(status)
		explained := explain(t, g, "GET", target, "--registration", reader.RegistrationID)
		want.Equal(t, "explain "+target, explained.Status, status)
		want.Equal(t, "rewritten "+target, explained.Rewritten, "/index.php")
	}
	g.Agent(t).Get("/open").WantStatus(http.StatusUnauthorized) // the URL as sent only adds
	want.Equal(t, "requests that PHP ran", len(servers.acts("php")), 2)
}

func TestRulesForAllButSomePathsSurviveAStrippedPrefix(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		Site:      "uri strip_prefix /app\n@others not path /api/* /remote.php/dav/*",
		Directive: harness.AllFlows + "deny @others\nrequire /api/* api.write\nrequire /remote.php/* api.read",
	})
	agent, _ := writerOn(t, g)
	want.Equal(t, "the URI upstream", agent.Get("/app/api/notes").Echo().URI, "/api/notes")
	agent.Get("/remote.php/dav/files").Echo()
	agent.Send("MOVE", "/app/api/a", "", "Destination: /app/api/b").Echo()
	agent.Send("MOVE", "/app/api/a", "", "Destination: /app/other").WantError(403, "access_denied")
	agent.Get("/app/other").WantError(403, "access_denied")
}

func TestEveryReadingOfAURLIsJudged(t *testing.T) {
	t.Parallel()
	g := guardedSite.On(t, harness.Bolt)
	reader := g.Agent(t).With("Authorization: Bearer " + g.Agent(t).AnonymousKey())
	for target, cause := range map[string]string{
		"//open/admin/x":                              "begins with //",
		"/index.php/admin":                            "PHP script",
		"/%2561dmin":                                  "decoded twice",
		"/private%20/a":                               "space",
		"/report?action=view&action=purge":            "repeated",
		"/report?action=purge&action=view":            "repeated",
		"/report?action=view&%20action=purge":         "repeated",
		"/report?" + manyParameters() + "action=view": "1,000",
	} {
		want.Text(t, target, reader.Raw("GET", target, "").WantError(403, "").Message, cause)
	}
	for _, target := range []string{"//notes/1", "/index.php/notes", "/a%20b/100%25", "/report?action=view&id[]=1&id[]=2&a.b=c"} {
		want.Equal(t, "the URI upstream", reader.Raw("GET", target, "").Echo().URI, target)
	}
	reader.Raw("GET", "/notes?_method=GET;a=1", "").WantError(400, "")
	g.Agent(t).Raw("GET", "/notes%3F.css", "").WantError(401, "")
	want.Text(t, "%2F", reader.Raw("GET", "/a%2Fb", "").WantError(400, "").Message, "allow_in_path encoded_slash")
	want.Text(t, ";", reader.Raw("GET", "/a;b", "").WantError(400, "").Message, "allow_in_path semicolon")
}

func manyParameters() string { return strings.Repeat("a&", 1000) }

func TestADestinationIsJudgedAsAWrite(t *testing.T) {
	t.Parallel()
	g := guardedSite.On(t, harness.Bolt)
	agent, _ := writerOn(t, g)
	for _, method := range []string{"MOVE", "COPY", "move"} {
		for destination, status := range map[string]int{
			"/shared/b": 200, g.URL + "/shared/a%20b": 200,
			"/private/pay.txt": 403, g.URL + "/%70rivate/pay.txt": 403, "https://other.example/admin": 403, "//host/admin": 403, "/private": 403,
			"/shared/../private/a": 400, "/shared%2F..%2Fprivate": 400, "../private/a": 400, "/shared/a?/../../private": 400, "": 400,
		} {
			want.Equal(t, method+" to "+destination, agent.Raw(method, "/shared/a", "", "Destination: "+destination).Status, status)
		}
	}
	agent.Send("COPY", "/private", "", "Destination: /shared/copy").WantError(403, "access_denied")
	agent.Send("MOVE", "/shared/a", "", "Destination: /shared/b", "Destination: /private/b").WantError(400, "")
	agent.Send("POST", "/shared/a", "", "X-HTTP-Method-Override: MOVE", "Destination: /private/b").WantError(403, "")
	agent.Send("POST", "/trips", "", "Destination: Paris").Echo()

	bound := g.Agent(t).Token(g.Agent(t).IdentityIDJAG(g.IDJAG(harness.NewUser())).OK().Assertion, "resource="+g.URL+"/shared")
	g.Agent(t).API("MOVE", "/shared/a", bound, "Destination: /shared/b").Echo()
	g.Agent(t).API("MOVE", "/shared/a", bound, "Destination: /notes/b").WantError(401, "invalid_token")
}

func TestRulesSeeOnlyTheHeadersThatAreForwarded(t *testing.T) {
	t.Parallel()
	g := guardedSite.On(t, harness.Bolt)
	writer, _ := writerOn(t, g)
	writer.Raw("POST", "/notes", "_method=DELETE", "Content-Length: 14", "Content-Type: application/json", "Connection: Content-Type").WantError(403, "")
	writer.Raw("GET", "/notes", "", "X-Flagged: yes", "Connection: X-Flagged").WantError(403, "")

	reader := g.Agent(t).With("Authorization: Bearer " + g.Agent(t).AnonymousKey())
	reader.Raw("POST", "/notes", "", "X-Dry-Run: yes").Echo()
	reader.Raw("POST", "/notes", "", "X-Dry-Run: yes", "Connection: close, x-dry-run").WantError(403, "insufficient_scope")
	reader.Raw("POST", "/notes", "", "Cookie: preview=1").WantError(403, "insufficient_scope")

	upstream := reader.Get("/notes", "X-Original-URL: /admin", "X-Rewrite-URL: /notes").Echo().Header
	want.Equal(t, "the headers that reroute", upstream.Get("X-Original-URL")+" "+upstream.Get("X-Rewrite-URL"), " /notes")

	chunks := "2\r\nhi\r\n0\r\nX-HTTP-Method-Override: DELETE\r\nX-Checksum: kept\r\n\r\n"
	trailer := writer.Raw("POST", "/notes", chunks, "Content-Type: text/plain", "Transfer-Encoding: chunked", "Trailer: X-HTTP-Method-Override, X-Checksum").Echo().Trailer
	want.Equal(t, "the trailers", trailer.Get("X-HTTP-Method-Override")+" "+trailer.Get("X-Checksum"), " kept")
}

func TestRulesSeeTheUser(t *testing.T) {
	t.Parallel()
	ada, grace := harness.NewUser(), harness.NewUser()
	users := func(adas string) string {
		return "email,status\n" + ada.Email + "," + adas + "\n" + grace.Email + ",off\n"
	}
	g := harness.Start(t, harness.Config{
		Files: map[string]string{"users.csv": users("on")},
		Site: `
			@off vars {http.auth.user.attr.status} off
			@staff expression {http.auth.user.email}.endsWith("@example.com")
			request_header X-Later "[{http.auth.user.email}]"`,
		Directive: harness.AllFlows + "users file {$DIR}/users.csv\ndeny @off\npublic /health\nrequire @staff api.read",
	})
	agent := g.Agent(t)
	on, off := agent.Verified(ada), agent.Verified(grace)
	agent.API("GET", "/notes", on.Credential).Echo()
	agent.API("GET", "/notes", off.Credential).WantError(403, "access_denied")
	want.Equal(t, "explain", explain(t, g, "GET", "/notes", "--registration", off.RegistrationID).Rule, "rule 1: deny")
	agent.API("GET", "/notes", agent.AnonymousKey()).WantError(403, "access_denied")
	agent.Get("/notes").WantError(401, "unauthorized")
	agent.API("GET", "/notes", "agk_dead").WantError(401, "invalid_token")
	agent.API("GET", "/health", "agk_dead").Echo()
	want.NoText(t, "a public route", agent.API("GET", "/health", on.Credential).OK().Body, ada.Email)

	g.Upstream.Handle("/slow", func(_ http.ResponseWriter, r *http.Request) {
		g.WriteFile(t, "users.csv", users("off"))
		<-r.Context().Done()
	})
	agent.API("GET", "/slow", on.Credential).WantError(403, "access_denied")
}

func TestPreflightsAndCaddysOwnLoginWorkAsTheManualSays(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		Site: `
			@preflight {
				method OPTIONS
				header Access-Control-Request-Method *
			}
			handle @preflight {
				respond 204
			}`,
		Directive: harness.AllFlows + "public @preflight",
	})
	agent := g.Agent(t)
	agent.Send("OPTIONS", "/notes", "", "Access-Control-Request-Method: PUT").WantStatus(204)
	agent.Send("OPTIONS", "/notes", "").WantError(401, "")

	hash := strings.TrimSpace(g.CLI(t, "hash-password", "--plaintext", "pw", "--bcrypt-cost", "4").Stdout)
	g.Reload(t, harness.Config{
		Site:      "@people vars {http.auth.user.registration} \"\"\nbasic_auth @people {\nada " + hash + "\n}",
		Directive: harness.AllFlows + "passthrough",
	})
	agent.API("GET", "/notes", agent.AnonymousKey()).Echo()
	agent.Get("/notes", basic("ada", "pw")).Echo()
	agent.Get("/notes", "X-Agent-Registration: reg_forged").WantStatus(401)
}
