package edge

import (
	"fmt"
	"io"
	"net"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

const typeJSON = "Content-Type: application/json"

var callRules = harness.Config{
	Site: `
		@hello agent_call initialize
		@reads agent_call query:* tools/list tools/call:get_* *.get*Info`,
	Directive: harness.AllFlows + `
		rpc graphql /graphql
		rpc jsonrpc /rpc
		rpc xmlrpc /RPC2
		public @hello
		require @reads api.read
		require * api.write`,
}

var callSite = harness.Share(callRules)

func xmlCall(name, parameters string) string {
	return `<?xml version="1.0"?><methodCall><methodName>` + name + "</methodName><params>" + parameters + "</params></methodCall>"
}

func multicall(names ...string) string {
	var calls string
	for _, name := range names {
		calls += "<value><struct><member><name>methodName</name><value><string>" + name + "</string></value></member>" +
			"<member><name>params</name><value><array><data></data></array></value></member></struct></value>"
	}
	return xmlCall("system.multicall", "<param><value><array><data>"+calls+"</data></array></value></param>")
}

func TestEachCallMustPassTheRules(t *testing.T) {
	t.Parallel()
	g := callSite.On(t, harness.Bolt)
	anonymous := g.Agent(t).AuthAnonymous().OK()
	reader := g.Agent(t).With("Authorization: Bearer " + anonymous.Credential)
	writer, _ := writerOn(t, g)
	for _, c := range []struct {
		path, body string
		status     int // for the reader
	}{
		{"/graphql", `{"query":"{ notes { id } me { id } }"}`, 200},
		{"/graphql", `{"query":"mutation { notes: remove }"}`, 403},
		{"/graphql", `[{"query":"{ notes }"},{"query":"mutation { remove }"}]`, 403},
		{"/graphql", `{"query":"query A { notes } mutation B { ...F } fragment F on M { remove }","operationName":"A"}`, 403},
		{"/rpc", `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"get_a/b"}}`, 200},
		{"/rpc", `{"method":"tools/call","params":{"name":"remove"}}`, 403},
		{"/rpc", `[{"method":"initialize"},{"method":"Tools/List"}]`, 403},
		{"/RPC2", xmlCall("supervisor.getProcessInfo", ""), 200},
		{"/RPC2", multicall("supervisor.getAllProcessInfo", "supervisor.getProcessInfo"), 200},
		{"/RPC2", multicall("supervisor.getProcessInfo", "supervisor.stopProcess"), 403},
		{"/other", `{"query":"{ notes }"}`, 403},
		{"/delete.php/graphql", `{"query":"{ notes }"}`, 403},
	} {
		want.Equal(t, c.body, reader.Send("POST", c.path, c.body, typeForm).Status, c.status)
		want.Equal(t, "explain "+c.body, explain(t, g, "POST", c.path, "--registration", anonymous.RegistrationID, "--data", c.body).Status, c.status)
		want.Equal(t, "the body upstream", string(writer.Send("POST", c.path, c.body, typeForm).Echo().Body), c.body)
	}
	want.Text(t, "the refusal", reader.Send("POST", "/graphql", `{"query":"mutation { remove }"}`, typeJSON).Member("errors"), "api.write", "mutation:remove")
	reader.Get("/graphql?query=" + url.QueryEscape("{ notes }")).Echo()
	reader.Get("/graphql?query="+url.QueryEscape("mutation { remove }")).WantError(403, "insufficient_scope")
	reader.Get("/graphql").WantError(403, "insufficient_scope")
	g.Agent(t).Send("POST", "/rpc", `{"method":"initialize"}`, typeJSON).Echo()
	g.Agent(t).Send("POST", "/rpc", `[{"method":"initialize"},{"method":"tools/list"}]`, typeJSON).WantError(401, "")
}

func TestACallIsForwardedAsItWasRead(t *testing.T) {
	t.Parallel()
	reader := callSite.On(t, harness.Bolt).Agent(t)
	reader = reader.With("Authorization: Bearer " + reader.AnonymousKey())
	call := `{"query":"{ notes }","variables":{"a":"&query=mutation{remove}&_method=DELETE&` + strings.Repeat("x", 900<<10) + `"}}`
	for _, reply := range []harness.Reply{
		reader.Send("POST", "/graphql", call, typeForm),
		reader.Raw("POST", "/graphql", chunked(call), typeJSON, "Transfer-Encoding: chunked", "Connection: Content-Type, Upgrade", "Upgrade: h2c"),
	} {
		echo := reply.Echo()
		want.Equal(t, "the type upstream", echo.Header.Get("Content-Type"), "application/json")
		want.Equal(t, "the body is whole", string(echo.Body) == call, true)
	}
	for _, c := range [][]string{
		{"/graphql", `{"query":"{ notes }","query":"mutation { remove }"}`, typeJSON},
		{"/graphql?query=mutation%7Bremove%7D", `{"query":"{ notes }"}`, typeJSON},
		{"/graphql", `{"query":"{ notes }"}`, typeJSON, "Content-Encoding: gzip"},
		{"/graphql", "query=%7Bnotes%7D", typeForm},
		{"/rpc", "[]", typeJSON},
	} {
		reader.Send("POST", c[0], c[1], c[2:]...).WantError(400, "invalid_request")
	}
	var fields string
	for i := range 250 {
		fields += fmt.Sprint(" f", i)
	}
	many := `{"query":"{` + fields + `}"}`
	reader.Send("POST", "/graphql?a=1&a=2", many, typeJSON).Echo()
	want.Text(t, "too many readings", reader.Send("POST", "/graphql?a.b=1&a.b=2", many, typeJSON, "X-HTTP-Method: A,B,C,D,E,F,G").WantError(400, "").Message, "too many ways")
	reader.Get("/graphql", "Connection: Upgrade", "Upgrade: websocket").WantError(400, "invalid_request")
	reader.Raw("POST", "/rpc", "", typeJSON, fmt.Sprint("Content-Length: ", 1<<20+1)).WantError(413, "")
	reader.Raw("POST", "/rpc", chunked(strings.Repeat(" ", 1<<20+1)), typeJSON, "Transfer-Encoding: chunked").WantError(413, "")
}

func TestCallersWithoutATokenShareOneBudget(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, callRules)
	call := `{"method":"initialize","params":"` + strings.Repeat("x", 1000<<10) + `"}`
	var stalled []net.Conn
	stall := func() {
		conn, err := net.Dial("tcp", g.Addr)
		want.NoError(t, err)
		t.Cleanup(func() { conn.Close() })
		stalled = append(stalled, conn)
		// It may be refused meanwhile.
		_, _ = io.WriteString(conn, fmt.Sprintf("POST /rpc HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\n%s", len(call), call[:600<<10]))
	}
	status := func(agent harness.Agent) int {
		reply, _ := agent.Try("POST", "/rpc", call, typeJSON) // a refusal may break the upload
		return reply.Status
	}
	stranger := g.Agent(t)
	harness.Eventually(t, "the budget to be spent", func() bool {
		stall()
		return len(stalled) > 32 && status(stranger) == 429
	})
	if counted := regexp.MustCompile(`rate_limited_total\{limit="agent".*\} [1-9].*`).FindString(g.Metrics(t)); counted != "" {
		t.Errorf("the refusal counts as one of rate_limit agent: %s", counted)
	}
	stranger.Send("POST", "/rpc", `{"method":"initialize"}`, typeJSON).Echo()
	want.Equal(t, "an agent's large call", status(stranger.With("Authorization: Bearer "+stranger.AnonymousKey())), 200)
	for _, conn := range stalled {
		conn.Close()
	}
	harness.Eventually(t, "the budget to be given back", func() bool { return status(stranger) == 200 })

	// With no public rule, such a caller is answered before it has sent its body.
	g.Reload(t, harness.Config{Directive: harness.AllFlows + "rpc graphql /graphql"})
	stranger.Raw("POST", "/graphql", "", typeJSON, "Content-Length: 1000000").WantError(401, "unauthorized")
	stranger.API("GET", "/graphql?query=mutation%7Bremove%7D", stranger.AnonymousKey()).WantError(403, "insufficient_scope")
}
