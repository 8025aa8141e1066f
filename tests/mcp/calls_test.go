package mcp

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/fcgi"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestACallIsAnOrdinaryRequest(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Global: harness.TrustForwardedFor, Site: "encode gzip\nlog", Directive: withTools + "passthrough\npublic /open/*"})
	user := harness.NewUser()
	registered := g.Agent(t).Verified(user)
	c := connect(t, g, registered.Credential, "X-Forwarded-For", "203.0.113.7", "Cookie", "session=1", "X-Agent-Scopes", "admin", "X-Other", "1")

	echo := c.call("api_get", harness.JSON{"path": g.URL + "/notes/é 1?a=b c", "query": harness.JSON{
		"tag": []string{"x&y", "z"}, "id": json.RawMessage("12345678901234567890"), "done": false, "none": nil, "filter": `{"a":1}`,
	}}).echo()
	want.Equal(t, "the target", echo.URI, "/notes/%C3%A9%201?a=b%20c&done=false&filter=%7B%22a%22%3A1%7D&id=12345678901234567890&tag=x%26y&tag=z")
	want.Equal(t, "the user", echo.Header.Get("X-Agent-User-Email"), user.Email)
	want.Equal(t, "the scopes", echo.Header.Get("X-Agent-Scopes"), "api.read api.write")
	want.Prefix(t, "the client", echo.Header.Get("X-Forwarded-For"), "203.0.113.7")
	want.Equal(t, "the host", "http://"+echo.Host, g.URL)
	for _, name := range []string{"Authorization", "Cookie", "X-Other", "Mcp-Protocol-Version"} {
		want.Equal(t, name, echo.Header.Get(name), "")
	}
	want.Equal(t, "the user at a public path", c.get("/open/a").echo().Header.Get("X-Agent-User-Email"), "")
	harness.Eventually(t, "the call in the access log", func() bool {
		return regexp.MustCompile(`"client_ip":"203.0.113.7".*"uri":"/notes/%C3.*` + registered.RegistrationID).MatchString(g.Log(t))
	})

	for _, test := range []struct {
		body                        any
		given, contentType, arrives string
	}{
		{json.RawMessage(`{"id":12345678901234567890}`), "", "application/json", `{"id":12345678901234567890}`},
		{[]int{1}, "application/json-patch+json", "application/json-patch+json", "[1]"},
		{` {"a": 1}`, "", "application/json", ` {"a": 1}`},
		{"a=1&b=2", "application/x-www-form-urlencoded", "application/x-www-form-urlencoded", "a=1&b=2"},
		{"words", "", "text/plain; charset=utf-8", "words"},
		{nil, "", "", ""},
	} {
		echo := c.call("api_send", harness.JSON{"method": "patch", "path": "/notes", "body": test.body, "content_type": test.given}).echo()
		want.Equal(t, "the request", echo.Method+" "+echo.Header.Get("Content-Type")+" "+string(echo.Body), "PATCH "+test.contentType+" "+test.arrives)
	}

	// Under passthrough, a request with no token would go on.
	connect(t, g, g.Agent(t).AnonymousKey()).send("POST", "/notes", nil).fails("HTTP 403", "needs the scope api.write")
}

func TestRulesSeeTheHeadersOfAProxyInFront(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Files: notesFile(t), Sites: site(`
		@outside {
			header X-Zone outside
			path /api/staff
		}
		@blocked {
			header X-Zone outside
			path /api/office
		}
		@guarded {
			header X-Zone outside
			path /api/notes
		}
		@claimed header X-Zone inside
		handle @blocked {
			respond 403
		}
		handle {
			GATEWAY
			reverse_proxy {$UPSTREAM}
		}`, withCatalogue+"deny @outside\nrequire @guarded api.write\nrequire /api/* api.read\nrequire @claimed api.read")})
	key := g.Agent(t).AnonymousKey()
	outside, inside := connect(t, g, key, "X-Zone", "outside"), connect(t, g, key, "X-Zone", "inside")
	outside.get("/api/staff").fails("HTTP 403")
	outside.get("/api/office").fails("HTTP 403")
	outside.get("/api/notes").fails("needs the scope api.write")
	outside.get("/api/../x").fails("dot segment")
	inside.get("/other").fails("HTTP 403") // a header that does not go upstream opens nothing
	want.Equal(t, "requests upstream", len(g.Upstream.Received()), 0)
	outside.get("/api/health").ok()
	inside.get("/api/staff").ok()
	want.NoText(t, "the index", outside.call("search_api", nil).ok("/api/health").text, "/api/staff")
}

func TestAHeaderRefusesACallThatOnlyTheRealRequestCouldMake(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Global: harness.TrustForwardedFor, Sites: site(`
		@outside header X-Zone outside
		@redirected {
			path /api/*
			not header X-Forwarded-Proto https
		}
		redir @redirected https://api.example
		GATEWAY
		reverse_proxy {$UPSTREAM}`, withTools+"deny @outside")})
	key := writerKey(t, g)
	connect(t, g, key, "X-Forwarded-Proto", "https", "X-Zone", "outside").get("/api/notes").fails("HTTP 403")
	want.Equal(t, "requests upstream", len(g.Upstream.Received()), 0)
	connect(t, g, key, "X-Forwarded-Proto", "https").get("/api/notes").ok()
}

func TestAnUntrustedClientCannotChooseItsAddress(t *testing.T) {
	t.Parallel()
	g := plainSite.On(t, harness.Bolt)
	echo := connect(t, g, writerKey(t, g), "X-Forwarded-For", "203.0.113.7").get("/notes").echo()
	want.Equal(t, "the client", echo.Header.Get("X-Forwarded-For"), "127.0.0.1")
}

func TestBadArgumentsReachNothing(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Files: notesFile(t), Directive: withCatalogue})
	c := connect(t, g, writerKey(t, g))
	for path, says := range map[string]string{
		"": "one slash", "notes": "one slash", "//" + g.Upstream.Addr + "/a": "one slash", "http://" + g.Upstream.Addr + "/a": "one slash", g.URL + "0/a": "one slash",
		"/notes/{id}": "{variable}", "/notes#top": "#", "/100%": "%25", "/" + strings.Repeat("a", 16<<10): "16 KiB", "/a/../admin": "dot segment",
		"/mcp": "gateway's own", "/%6dcp/": "gateway's own", "/agent/api": "gateway's own", "/oauth2/token": "gateway's own", "/agent/connections": "gateway's own",
		"/notes?_method=DELETE": "HTTP 403", "/graphql?query=mutation{drop}": "api_send", `/graphql?extensions={"persistedQuery":{}}`: "api_send",
	} {
		c.get(path).fails(says)
	}
	for arguments, says := range map[string]string{
		`{}`: `"path" is missing`, `[1]`: "JSON object", `{"path":1}`: `"path" must be a string`, `{"path":"/a","query":[1]}`: `"query" must be an object`,
		`{"path":"/a","query":{"f":{"a":1}}}`:              "nested",
		`{"path":"/a","headers":{"X-Remote-User":"root"}}`: `no argument "headers"`, `{"path":"/a","method":"DELETE"}`: `no argument "method"`,
		`{"path":"/a","query":{"_method":"DELETE"}}`: "HTTP 403", `{"path":"/a","query":{"query":"mutation { drop }"}}`: "api_send",
	} {
		c.call("api_get", json.RawMessage(arguments)).fails(says)
	}
	for arguments, says := range map[string]string{
		`"method":"CONNECT"`: "HTTP method", `"method":"POST /b HTTP/1.1"`: "HTTP method", `"method":"TRACE"`: "refused",
		`"method":"POST","content_type":"text/plain\r\nX-Remote-User: root"`:                "one media type",
		`"method":"POST","content_type":"application/x-www-form-urlencoded","body":{"a":1}`: "as a string",
	} {
		c.call("api_send", json.RawMessage(`{"path":"/a",`+arguments+`}`)).fails(says)
	}
	want.Equal(t, "requests upstream", len(g.Upstream.Received()), 0)
	want.Equal(t, "a line break", c.get("/a?b=\r\nX-Remote-User: root").echo().URI, "/a?b=%0D%0AX-Remote-User:%20root")
	c.get("/graphql?query={notes}").ok()
}

func TestRoutesBeforeTheGatewayApplyAndForwardNothing(t *testing.T) {
	t.Parallel()
	var reached atomic.Int32
	count := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached.Add(1) })
	plain, secure := httptest.NewServer(count), httptest.NewUnstartedServer(count)
	secure.EnableHTTP2 = true
	secure.StartTLS()
	defer plain.Close()
	defer secure.Close()
	scripts, err := net.Listen("tcp", "127.0.0.1:0")
	want.NoError(t, err)
	defer scripts.Close()
	go fcgi.Serve(scripts, count) //nolint:errcheck // it ends with its listener

	g := harness.Start(t, harness.Config{Sites: site(fmt.Sprintf(`
		handle /blocked/* {
			respond 403
		}
		handle /plain/* {
			reverse_proxy %[1]s {
				flush_interval -1
				fail_duration 1h
			}
		}
		handle /secure/* {
			reverse_proxy %s {
				transport http {
					tls_insecure_skip_verify
				}
			}
		}
		handle /script/* {
			reverse_proxy %s {
				fail_duration 1h
				transport fastcgi
			}
		}
		handle /asks/* {
			forward_auth %[1]s {
				uri /
			}
			respond 200
		}
		handle /fails/* {
			error 418
		}
		redir /moved /api/notes
		handle /fixed/* {
			respond "not for tools"
		}
		handle {
			GATEWAY
			reverse_proxy /api/* {$UPSTREAM}
		}
		handle_errors 418 {
			reverse_proxy %[2]s {
				transport http {
					tls_insecure_skip_verify
				}
			}
		}`, plain.URL, secure.URL, scripts.Addr()), withTools) + "http://127.0.0.1:{$PORT}/other/* {\nreverse_proxy " + plain.URL + "\n}"})
	c := connect(t, g, writerKey(t, g))
	c.get("/api/notes").ok()
	c.get("/blocked/a").fails("HTTP 403")
	c.get("/moved").fails("Location: /api/notes", "instead")
	c.get("/unrouted").fails("Nothing on this site answers")
	want.NoText(t, "the error", c.get("/fixed/a").fails("before the gateway").text, "not for tools")
	for _, path := range []string{"/plain/a", "/secure/a", "/script/a", "/other/a", "/asks/a", "/fails/a"} {
		reached.Store(0)
		for range 20 { // with no connection open, and then with one
			c.send("POST", path, "x").fails("before the gateway")
			g.Agent(t).Get(path).OK()
		}
		want.Equal(t, "requests at "+path, reached.Load(), 20)
	}
}

func TestACallReachesTheUpstreamOnlyIfTheSameRequestWould(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Sites: site(`
		@deletes method DELETE
		@export query export=*
		@reads method GET HEAD
		handle /blocked* {
			respond 403
		}
		handle {
			rewrite /old/* /admin/old
			GATEWAY
			reverse_proxy {$UPSTREAM}
		}`, withTools+"deny /admin*\ndeny @deletes\ndeny @export\ndeny_param rest_route\npublic /open/*\nrequire @reads api.read\nrequire /notes* api.write")})
	agent := g.Agent(t)
	tokens := []string{agent.AnonymousKey(), writerKey(t, g)}
	clients := []client{connect(t, g, tokens[0]), connect(t, g, tokens[1])}

	random := rand.New(rand.NewPCG(13, 1))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	reached := 0
	const rounds = 600
	for range rounds {
		target := "/" + pick("notes", "notes", "notes", "open", "open", "admin", "ADMIN", "%61dmin", "blocked", "old", "other", "mcp", "agent/auth", "/open")
		for range random.IntN(3) {
			target += "/" + pick("1", "1", "1", "a.json", "admin", "..", "%2e%2e", "", "a;b", "a%2Fb", "%00", "%C3%A9")
		}
		target += pick("", "", "", "", "?a=1", "?a=1", "?export=1", "?a=%zz&export=1", "?a=1;export=1", "?_method=DELETE", "?_method=PUT", "?rest.route=/admin")
		method, who := pick("GET", "GET", "POST", "PUT", "DELETE", "PROPFIND"), random.IntN(2)
		tool, arguments := "api_send", harness.JSON{"method": method, "path": target}
		headers, body := []string{"Authorization: Bearer " + tokens[who]}, ""
		if method != "GET" {
			body = pick("a=1", "a=1", "_method=DELETE", "rest_route=/admin", "{}")
			contentType := pick("application/x-www-form-urlencoded", "application/json", "multipart/form-data; boundary=x")
			arguments["body"], arguments["content_type"] = body, contentType
			headers = append(headers, "Content-Type: "+contentType, fmt.Sprint("Content-Length: ", len(body)))
		} else if random.IntN(3) > 0 {
			tool, arguments = "api_get", harness.JSON{"path": target}
		}

		before := len(g.Upstream.Received())
		got := clients[who].call(tool, arguments)
		if len(g.Upstream.Received()) == before {
			got.fails()
			continue
		}
		reached++
		direct := agent.Raw(method, target, body, headers...)
		if !direct.Forwarded() {
			t.Fatalf("%s %v reached the upstream, and the same request got %d %s", tool, arguments, direct.Status, direct.Body)
		}
		summary := func(e harness.Echo) string {
			return fmt.Sprint(e.Method, e.URI, string(e.Body), e.Header["X-Agent-Scopes"], e.Header["Content-Type"])
		}
		want.Equal(t, "the request upstream", summary(got.echo()), summary(direct.Echo()))
	}
	if reached < rounds/20 || reached > rounds/2 {
		t.Errorf("%d of %d calls reached the upstream, so the cases test little", reached, rounds)
	}
}
