package edge

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestRulesHoldInEveryReadingWithAnyMatcher(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		Site:      "@query query action=delete\n@method expression {method} == 'DELETE'\n@path vars {path} /admin/users\n",
		Directive: harness.AllFlows + "allow_in_path semicolon\ndeny @query\ndeny @method\ndeny @path\n",
	})
	agent := g.Agent(t)
	token := agent.Verified(harness.NewUser()).Credential
	for _, target := range []string{"/?action=delete&x=%zz", "/?action=delete&x=;", "/?x=1;action=delete", "/?_method=DELETE", "/admin;v=1/users"} {
		agent.API("POST", target, token).WantError(http.StatusForbidden, "access_denied")
	}
	agent.API("POST", "/?action=delete"+strings.Repeat("&", 10_000), token).WantError(http.StatusBadRequest, "invalid_request")
	agent.API("POST", "/?action=keep&x=%zz;", token).OK()
}

func TestABodyThatAMatcherReadStillReachesTheUpstream(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		Site: "@mutation expression {http.request.body}.contains('mutation')\n" +
			"@teapot expression {http.request.body}.contains('tea')\nrespond @teapot 418\n",
		Directive: harness.AllFlows + "deny @mutation\n",
	})
	agent := g.Agent(t)
	bearer := "Authorization: Bearer " + agent.Verified(harness.NewUser()).Credential
	for _, contentType := range []string{"application/json", "application/x-www-form-urlencoded"} {
		send := map[string]func(body string) harness.Reply{
			"sized": func(body string) harness.Reply {
				return agent.Send("POST", "/", body, bearer, "Content-Type: "+contentType)
			},
			"chunked": func(body string) harness.Reply {
				chunks := fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(body), body)
				return agent.Raw("POST", "/", chunks, bearer, "Content-Type: "+contentType, "Transfer-Encoding: chunked")
			},
		}
		for framing, send := range send {
			send("mutation").WantStatus(http.StatusForbidden)
			if got := send("query").Echo().Body; string(got) != "query" {
				t.Errorf("%s, %s: the upstream got %q", contentType, framing, got)
			}
		}
	}
}

func TestErrorRoutesGetNoIdentity(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		Site:      "error /broken 502\nhandle_errors {\n reverse_proxy {$UPSTREAM}\n}\n",
		Directive: harness.AllFlows + "header X-Remote-User {http.auth.user.email}\ncredential X-Api-Key secret\n",
	})
	agent := g.Agent(t)
	echo := agent.API("GET", "/broken", agent.Verified(harness.NewUser()).Credential).Echo()
	for _, name := range []string{"X-Remote-User", "X-Api-Key", "X-Agent-Registration", "Authorization"} {
		if value := echo.Header.Get(name); value != "" {
			t.Errorf("the error route got %s: %s", name, value)
		}
	}
}

func TestCaddysLimitOnABodyKeepsItsStatus(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Site: "request_body {\nmax_size 1KB\n}", Directive: harness.AllFlows + "deny /admin\nrpc jsonrpc /rpc"})
	agent, _ := writerOn(t, g)
	for _, size := range []int{2 << 10, 100 << 10} {
		for _, path := range []string{"/notes", "/rpc"} {
			agent.Send("POST", path, `{"method":"`+strings.Repeat("a", size)+`"}`, typeJSON).WantStatus(http.StatusRequestEntityTooLarge)
		}
	}
}
