package mcp

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestCatalogueIsTrueToTheRules(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		Files: notesFile(t), Global: harness.TrustForwardedFor,
		Site: "@reads method GET\n@outside {\npath /api/office\nnot client_ip 203.0.113.7\n}\n" +
			"@strangers {\npath /api/staff\nnot vars {http.auth.user.status} verified\n}",
		Directive: withCatalogue + "deny /api/admin/*\ndeny @outside\ndeny @strangers\npublic /api/health\nrequire @reads api.read\nrequire /api/notes* api.read api.write",
	})
	agent := g.Agent(t)
	reader, writer := agent.AnonymousKey(), writerKey(t, g)

	index := agent.API("GET", "/agent/api", reader).OK()
	want.Equal(t, "Content-Type", index.Header.Get("Content-Type"), "text/markdown; charset=utf-8")
	want.NoStore(t, index)
	want.Text(t, "the index", index.Body, "- `GET /api/notes` List notes — needs `api.read`\n", "`GET /api/health` Check health — needs no scopes",
		"- `POST /api/notes` Write a note — needs `api.read`, `api.write`; you lack `api.write`\n")

	// Whatever the reader and its address, an operation is listed as callable just if it is.
	line := regexp.MustCompile("(?m)^- `(\\w+ \\S+)` .*$")
	for _, caller := range []harness.Agent{agent, agent.From("203.0.113.7")} {
		for _, token := range []string{reader, writer} {
			listed := map[string]string{}
			for _, match := range line.FindAllStringSubmatch(caller.API("GET", "/agent/api", token).OK().Body, -1) {
				listed[match[1]] = match[0]
			}
			for _, operation := range []string{"GET /api/notes", "POST /api/notes", "DELETE /api/notes/{id}", "GET /api/admin/keys", "GET /api/health", "GET /api/office", "GET /api/staff"} {
				method, path, _ := strings.Cut(operation, " ")
				reply := caller.API(method, strings.Replace(path, "{id}", "9", 1), token)
				want.Equal(t, operation+" is denied", listed[operation] == "", reply.Error == "access_denied")
				want.Equal(t, operation+" lacks a scope", strings.Contains(listed[operation], "you lack"), reply.Error == "insufficient_scope")
				if !reply.Forwarded() {
					want.Text(t, "the 403", reply.Message, g.URL+"/agent/api")
				}
			}
		}
	}

	want.Text(t, "a search", agent.API("GET", "/agent/api?q=remove+notes", reader).OK().Body, "\n\n- `DELETE /api/notes/{id}`")
	want.Text(t, "an operation", agent.API("GET", "/agent/api?method=post&path=/api/notes", reader).OK().Body, "- `text` (required string)")
	agent.API("GET", "/agent/api?method=GET&path=/api/admin/keys", writer).WantError(404, "not_found")
	for _, query := range []string{"path=/api/notes", "q=%zz", "q=page:0", "q=" + strings.Repeat("x", 501)} {
		agent.API("GET", "/agent/api?"+query, reader).WantError(400, "invalid_request")
	}
	want.Text(t, "the log", g.Log(t), "skipped flawed parts", "notes.yaml:16")
	want.Text(t, "/auth.md", agent.Get("/auth.md").Body, "GET "+g.URL+"/agent/api\nAuthorization")
}

func TestTheFileSaysWhatTheAPIIs(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		Files: notesFile(t), Site: "@queries agent_call query:*",
		Directive: withCatalogue + "rpc graphql /api/graphql\nrequire @queries api.read\nrequire /api/staff api.read",
	})
	want.Text(t, "/auth.md", g.Agent(t).Get("/auth.md").Body, "- About: Notes. Short texts.\n")
	c := connect(t, g, g.Agent(t).AnonymousKey())
	want.Text(t, "the instructions", c.InitializeResult().Instructions, "127.0.0.1 (Notes)", "Short texts.")
	c.call("describe_operation", harness.JSON{"method": "GET", "path": "/api/staff"}).ok("send each field as `filter[field]`", "which the tools cannot set")
	c.call("search_api", nil).ok("`POST /api/graphql` Run a query — needs scopes that depend on the calls")
	c.send("POST", "/api/graphql", harness.JSON{"query": "{notes}"}).ok()
	c.send("POST", "/api/graphql", harness.JSON{"query": "mutation {drop}"}).fails("HTTP 403")
}

func TestCatalogueNeedsALiveCredential(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Files: notesFile(t), Directive: withCatalogue + "passthrough\nresource /files"})
	agent := g.Agent(t)
	refused := agent.Get("/agent/api").WantError(401, "unauthorized")
	want.Equal(t, "lists of exposed headers", len(refused.Header.Values("Access-Control-Expose-Headers")), 1)
	want.Text(t, "the index", agent.API("GET", "/agent/api", boundToken(t, g, "/files")).OK().Body, "a credential for another resource")
	want.NoText(t, "the index", agent.API("GET", "/agent/api", boundToken(t, g, "/mcp")).OK().Body, "another resource")
	key := agent.AnonymousKey()
	agent.Revoke(key).OK()
	agent.API("GET", "/agent/api", key).WantError(401, "invalid_token")
	want.Equal(t, "requests upstream", len(g.Upstream.Received()), 0)
}

func TestWithoutTheOptionsTheirPathsAreTheUpstreams(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows})
	for _, path := range []string{"/agent/api", "/mcp"} {
		want.Equal(t, "the path upstream", g.Agent(t).API("GET", path, writerKey(t, g)).Echo().URI, path)
	}
}

func TestValidateNamesWhatCannotWork(t *testing.T) {
	t.Parallel()
	g := harness.Prepare(t, harness.Config{Files: map[string]string{"broken.yaml": "openapi: 3.0.0\npaths:\n  /a: {$ref: gone.yaml}\n"}})
	const proxy, partial = "\nreverse_proxy {$UPSTREAM}", "mcp: it needs an agent_auth that covers its whole site"
	for _, test := range []struct{ sites, says string }{
		{site("GATEWAY", harness.AllFlows+"openapi broken.yaml"), `openapi: broken.yaml:3: following \"gone.yaml\"`},
		{site("GATEWAY", harness.AllFlows+"openapi missing.yaml"), "openapi: missing.yaml: no such file"},
		{site("GATEWAY", harness.AllFlows+"openapi broken.yaml {\nbase_path api\n}"), "base_path: write a plain path"},
		{site("GATEWAY", harness.AllFlows+"mcp /oauth2"), "would take /oauth2/token"},
		{site("GATEWAY", harness.AllFlows+"mcp /agent/auth/x"), "answers at /agent/auth itself"},
		{site("GATEWAY", withTools+"resource /mcp/files"), "would take /mcp/files"},
		{strings.Replace(site("GATEWAY", withTools), "agent_auth", "agent_auth /api/*", 1), partial},
		{site("handle /api/* {\nGATEWAY"+proxy+"\n}", withTools), partial},
		{strings.Replace(site("GATEWAY", withTools), "{$PORT}", "{$PORT}/api/*", 1), partial},
		{site("handle_errors {\nGATEWAY\n}"+proxy, withTools), partial},
		{site("@ours host notes.example\nhandle @ours {\nroute {\nGATEWAY"+proxy+"\n}\n}", withTools+"resource /mcp"), ""},
	} {
		got := g.Validate(t, harness.Config{Sites: test.sites})
		if (got.ExitCode == 0) != (test.says == "") || !strings.Contains(got.Stderr, test.says) {
			t.Errorf("%s\nshould say %q:\n%s", test.sites, test.says, got.Stderr)
		}
	}
}

func TestRulesAreTriedOverTheProtocolAndHostOfTheRequest(t *testing.T) {
	t.Parallel()
	borrowed := httptest.NewTLSServer(nil) // for its certificate, and a client that trusts it
	defer borrowed.Close()
	key, err := x509.MarshalPKCS8PrivateKey(borrowed.TLS.Certificates[0].PrivateKey)
	want.NoError(t, err)
	files := notesFile(t)
	files["tls.pem"] = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: borrowed.Certificate().Raw})) +
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))

	secure := fmt.Sprint("https://127.0.0.1:", harness.FreePort(t))
	plain := site("@plain protocol http\n@inner {\nhost inner.example\npath /api/staff\n}\nGATEWAY\nreverse_proxy {$UPSTREAM}", withCatalogue+"deny @plain\ndeny @inner")
	g := harness.Start(t, harness.Config{Files: files, Sites: plain + strings.Replace(plain, "http://:{$PORT} {",
		strings.Replace(secure, "127.0.0.1", "", 1)+" {\ntls {$DIR}/tls.pem {$DIR}/tls.pem", 1)})
	token := writerKey(t, g)
	want.NoText(t, "the index over http", g.Agent(t).API("GET", "/agent/api", token).OK().Body, "/api/notes")

	for host, listsStaff := range map[string]bool{"outer.example": true, "inner.example": false} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, secure+"/agent/api", nil)
		want.NoError(t, err)
		request.Host, request.Header = host, http.Header{"Authorization": {"Bearer " + token}}
		response, err := borrowed.Client().Do(request)
		want.NoError(t, err)
		index, err := io.ReadAll(response.Body)
		want.NoError(t, errors.Join(err, response.Body.Close()))
		want.Text(t, "the index over https", string(index), "/api/notes")
		want.Equal(t, "/api/staff is listed at "+host, strings.Contains(string(index), "/api/staff"), listsStaff)
	}
}
