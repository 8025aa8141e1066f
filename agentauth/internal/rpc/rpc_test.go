package rpc

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
)

// example is a request, with either its names or a part of its refusal.
type example struct {
	request        Request
	names, refusal string
}

func post(body string, header ...string) Request {
	r := Request{Method: http.MethodPost, Header: http.Header{}, Body: []byte(body)}
	for i := 0; i < len(header); i += 2 {
		r.Header.Add(header[i], header[i+1])
	}
	return r
}

func get(query string) Request { return Request{Method: http.MethodGet, RawQuery: query} }

func with(r Request, method, query string) Request {
	r.Method, r.RawQuery = method, query
	return r
}

func named(r Request, names string) example     { return example{request: r, names: names} }
func refused(r Request, refusal string) example { return example{request: r, refusal: refusal} }

func repeated(count int, format, separator string) string {
	parts := make([]string, count)
	for i := range parts {
		parts[i] = fmt.Sprintf(format, i, i+1)
	}
	return strings.Join(parts, separator)
}

const ping = `{"method":"ping"}`

var jsonRPCExamples = []example{
	named(post(`{"jsonrpc":"2.0","id":1,"method":"host.get","params":{"method":"x","Method":"y"},"auth":"k"}`), "host.get"),
	named(post(` [{"method":"a"},{"method":"b"},{"method":"a"}] `), "a b"),
	named(post(`{"\u006dethod":"\u0061"}`), "a"),
	named(post(`{"method":"tools/call","params":{"name":"add","arguments":{"name":"x"},"_meta":{}}}`), "tools/call:add"),
	named(post(`{"method":"tools/call","params":{"name":"é"}}`, "Mcp-Method", "tools/call", "Mcp-Name", "=?base64?w6k=?="), "tools/call:é"),
	named(post(`[{"id":1,"result":null},{"id":2,"error":{}}]`), "response"),
	named(post(`{"method":"a","params":"`+strings.Repeat(`[\"`, 500)+`"}`), "a"),
	named(get("method=a&params=W10%3D&id=1"), "a"),
	named(get("method=tools/call&params="+url.QueryEscape(`{"name":"add"}`)), "tools/call:add"),
	named(get("request="+url.QueryEscape(ping)), "ping"),
	named(with(post(ping), "POST", "lang=en"), "ping"),
	named(get("lang=en"), ""),
	named(post(""), ""),
	named(with(post(""), "DELETE", ""), ""),

	refused(post(`{"method":"a","method":"b"}`), "repeated"),
	refused(post(`{"method":"a","\u006dethod":"b"}`), "repeated"),
	refused(post(`{"method":"a","Method":"b"}`), `"Method" as "method"`),
	refused(post(`{"METHOD":"b","result":1}`), `as "method"`),
	refused(post(`{"method":"a","method\u0000":"b"}`), `as "method"`),
	refused(post(`{"method":"a","_method":"b"}`), `as "method"`),
	refused(post(`{"method":"tools/call","params":{"name":"a"},"paramſ":{"name":"b"}}`), `as "params"`),
	refused(post(`{"method":"tools/call","params":{"name":"a","Name":"b"}}`), `as "name"`),
	refused(post(`{"method":"tools/call","params":["a"]}`), "must be a JSON object"),
	refused(post(`{"method":"tools/call"}`), "must be a JSON object"),
	refused(post(`{"method":"tools/call","params":{}}`), `"name" must be a string`),
	refused(post(`{"method":"Tools/Call","params":{"name":"a"}}`), "could pass for"),
	refused(post(`{"method":"tools/call:a"}`), "could pass for"),
	refused(post(`{"method":"response"}`), "could pass for"),
	refused(post(`{"method":"a","result":1}`), "either a call or a response"),
	refused(post(`{"__proto__":{"method":"a"},"result":1}`), "either a call or a response"),
	refused(post(`{"method":"delete\u0000.get"}`), "cannot be printed"),
	refused(post(`{"method":"a\ud800"}`), "cannot be printed"),
	refused(post(`{"method":" a"}`), "space around"),
	refused(post(`{"method":["a"]}`), "must be a string"),
	refused(post(`{"id":1}`), "must be a string"),
	refused(post(ping, "Mcp-Method", "tools/call"), "Mcp-Method"),
	refused(post(`{"method":"tools/call","params":{"name":"a"}}`, "Mcp-Name", "b"), "Mcp-Name"),
	refused(post(ping+ping), "malformed"),
	refused(post(" "), "malformed"),
	refused(post("\ufeff"+ping), "byte-order mark"),
	refused(post(`[]`), "empty"),
	refused(post(`[[`+ping+`]]`), "must be a JSON object"),
	refused(post("["+strings.Repeat(ping+",", maxBatch)+ping+"]"), "more than 1000 calls"),
	refused(post("["+repeated(maxNames+1, `{"method":"m%d-%d"}`, ",")+"]"), "more than 256 different"),
	refused(post("{"+repeated(maxMembers+1, `"m%d":%d`, ",")+"}"), "more than 64 members"),
	refused(post(`{"method":"`+strings.Repeat("a", maxNameBytes+1)+`"}`), "longer than"),
	refused(post(`{"method":"a","params":`+strings.Repeat("[", maxDepth)+strings.Repeat("]", maxDepth)+`}`), "nested"),
	refused(post(ping+strings.Repeat(" ", MaxBody)), "1 MiB"),

	refused(with(post(ping), "POST", "method=b"), "both"),
	refused(with(post(ping), "POST", "params=b"), "both"),
	refused(with(post(ping), "GET", ""), "POST"),
	refused(with(post(""), "DELETE", "method=ping"), "POST"),
	refused(get("method=a&method=b"), "repeated"),
	refused(get("method=a&Method=b"), `as "method"`),
	refused(get("method=a&method[]=b"), `as "method"`),
	refused(get("method=a&+method=b"), `as "method"`),
	refused(get("method=a&x=1;method=b"), "semicolon"),
	refused(get("method=a%zz"), "escape"),
	refused(get("method=%e9"), "charset"),
	refused(get("params=W10%3D"), `no "method"`),
	refused(get("method=a&request="+url.QueryEscape(ping)), "another beside it"),
	refused(get("method=tools/call&params="+url.QueryEscape(`{"name":"a"}{"name":"b"}`)), "malformed"),
	refused(with(post("", "Upgrade", "websocket"), "GET", ""), "upgraded"),
	refused(with(post(""), "CONNECT", ""), "upgraded"),
	refused(post(ping, "Content-Encoding", "gzip"), "compressed"),
	refused(post(ping, "Content-Type", "application/json; charset=utf-7"), "charset"),
	refused(post("{\"method\":\"\xe9\"}"), "charset"),
	refused(post(ping, "Content-Type", "application/json", "Content-Type", formType), "more than one"),
	refused(post(ping, "Content-Type", "application/json, "+formType), "malformed"),
	refused(post(ping, "Content-Type", "application/yaml"), "send application/json"),
	refused(post(ping, "Content-Type", "multipart/form-data; boundary=x"), "form"),
	refused(post("method=a", "Content-Type", formType), "form"),
}

func xmlCall(method string, values ...string) string {
	var params strings.Builder
	for _, value := range values {
		params.WriteString("<param><value>" + value + "</value></param>\n")
	}
	return "<methodCall>\n<methodName>" + method + "</methodName>\n<params>" + params.String() + "</params></methodCall>\n"
}

func xmlArray(values ...string) string {
	return "<array><data><value>" + strings.Join(values, "</value>\n<value>") + "</value></data></array>"
}

func xmlStruct(pairs ...string) string {
	var members strings.Builder
	for i := 0; i < len(pairs); i += 2 {
		members.WriteString("<member><name>" + pairs[i] + "</name><value>" + pairs[i+1] + "</value></member>")
	}
	return "<struct>" + members.String() + "</struct>"
}

func xmlBatch(calls ...string) Request { return post(xmlCall(multicall, xmlArray(calls...))) }

var xmlRPCExamples = []example{
	named(post("<?xml version='1.0'?>\n"+xmlCall("supervisor.getState")), "supervisor.getState"),
	named(post("\ufeff<?xml version=\"1.0\" encoding=\"UTF-8\"?>"+xmlCall("&#97;")), "a"),
	named(post("<methodCall><methodName>a</methodName></methodCall>"), "a"),
	named(post(`<methodCall xmlns:ex="x"><methodName>a</methodName><params><param><value><ex:nil/></value></param></params></methodCall>`), "a"),
	named(post(xmlCall("a", "", "text", "<i4>1</i4>", "<string>a<![CDATA[<p>]]>&lt;methodName></string>", xmlStruct("methodName", xmlArray("b")))), "a"),
	named(xmlBatch(xmlStruct("methodName", "a"), xmlStruct("params", xmlArray(xmlStruct("methodName", "c")), "methodName", " <string>b</string> ")), "a b"),
	named(get("rsd"), ""),

	refused(post("<methodCall><methodName>a</methodName><methodName>b</methodName></methodCall>"), "<methodName> where"),
	refused(post(xmlCall("a", "<methodName>b</methodName>")), "<methodName> where"),
	refused(post(xmlCall("a", "<x:methodName>b</x:methodName>")), "<x:methodName> where"),
	refused(post(xmlCall("a", "<![CDATA[<methodName>b</methodName>]]>")), "two method names"),
	refused(post(xmlCall("a")+xmlCall("b")), "goes on"),
	refused(post(xmlCall("a<b/>c")), "<b> where"),
	refused(post(xmlCall("a<!-- -->b")), "comment"),
	refused(post(xmlCall("a<![CDATA[b]]>")), "split"),
	refused(post(xmlCall(" a")), "letters"),
	refused(post(xmlCall("")), "letters"),
	refused(post(xmlCall("&x;")), "malformed"),
	refused(post(xmlCall("a")[:26]), "its end"),
	refused(post(`<methodCall xmlns="x"><methodName>a</methodName></methodCall>`), "attribute"),
	refused(post("<methodCall"+strings.Repeat(` xmlns:a=">"`, 100)+">"), "longer than 1024"),
	named(post(xmlCall("a", `<ex:nil xmlns:ex=">"/>`, "<![CDATA["+strings.Repeat("x", 2000)+"]]>")), "a"),
	refused(post(`<!DOCTYPE x [<!ENTITY a "b">]>`+xmlCall("a")), "entity declaration"),
	refused(post(`<?xml version="1.0" encoding = "UTF-7"?>`+xmlCall("a")), "charset"),
	refused(post(`<?xml version="1.0" encoding="ISO-8859-1"?>`+xmlCall("a")), "charset"),
	refused(post(xmlCall("a", "<![CDATA[<?xml]]>")), "declaration"),
	refused(post(xmlCall("a", strings.Repeat("<array><data><value>", maxDepth))), "nested"),
	refused(post(xmlCall(multicall, "<array><data/></array>")), "empty"),
	refused(post(xmlCall(multicall, xmlArray(xmlStruct("methodName", "a")), xmlArray(xmlStruct("methodName", "b")))), "<param> where"),
	refused(post(xmlCall("System.Multicall")), "another case"),
	refused(xmlBatch(xmlStruct("methodName", multicall)), "nested"),
	refused(xmlBatch(xmlStruct("methodName", "a", "methodName", "b")), "repeated"),
	refused(xmlBatch(xmlStruct("methodName", "a", "MethodName", "b")), "only methodName and params"),
	refused(xmlBatch(xmlStruct("params", xmlArray())), "letters"),
	refused(xmlBatch(xmlStruct("methodName", "<base64>Yg==</base64>")), "<base64> where"),
	refused(xmlBatch(xmlStruct("methodName", "a<string>b</string>")), "text where"),
	refused(xmlBatch(xmlStruct("methodName", "a", "params", "<i4>1</i4><string>methodName</string><string>b</string>")), "<string> where"),
	refused(xmlBatch(strings.Split(strings.Repeat(xmlStruct("methodName", "a")+",", maxBatch)+xmlStruct("methodName", "a"), ",")...), "more than 1000"),
	refused(with(post(xmlCall("a")), "POST", "methodName=b"), "both"),
	refused(get("methodName=a"), "POST"),
}

func document(text string) Request { return post(text, "Content-Type", documentType) }

func persisted(text, hashed string) Request {
	return post(fmt.Sprintf(`{"query":%q,"extensions":{"persistedQuery":{"version":1,"sha256Hash":"%x"}}}`, text, sha256.Sum256([]byte(hashed))))
}

var graphQLExamples = []example{
	named(post(`{"query":"{ a { b } c }","variables":{"query":1},"operationName":null,"extensions":null,"id":null}`), "query:a query:c"),
	named(post(`[{"query":"{a}"},{"query":"subscription{b}"}]`), "query:a subscription:b"),
	named(post(`{"query":"query A{a} mutation B{b}","operationName":"A"}`), "query:a mutation:b"),
	named(document("mutation { harmless: drop @skip(if: true) }"), "mutation:drop"),
	named(document("query{...F} mutation{... on M{...{...F}}} fragment F on M{a ...G} fragment G on M{b}"), "query:a query:b mutation:a mutation:b"),
	named(document("# mutation{b}\r\n{a(x:\"\"\"} mutation{b}\"\"\", y:\"\")}"), "query:a"),
	named(document("{...F0}"+repeated(500, "fragment F%d on Q{...F%[2]d ...F%[2]d}", " ")+"fragment F500 on Q{a}"), "query:a"),
	named(persisted("{a}", "{a}"), "query:a"),
	named(get("query=mutation{a}&variables={}&extensions={}"), "mutation:a"),
	named(with(post(`{"query":"{a}"}`), "POST", "operationName=A"), "query:a"),

	refused(post(`{"query":"{a}","query":"mutation{b}"}`), "repeated"),
	refused(post(`{"query":"{a}","Query":"mutation{b}"}`), `as "query"`),
	refused(post(`{"query":"{a}","_json":[]}`), "cannot have the member"),
	refused(post(`{"query":{"kind":"Document"}}`), "must be a string"),
	refused(post(`{"extensions":{"persistedQuery":{"sha256Hash":"00"}}}`), "persisted"),
	refused(post(`{"query":"{a}","doc_id":"1"}`), "persisted"),
	refused(post(`{"query":"{a}","extensions":{"operationId":"1"}}`), "persisted"),
	refused(post(`{"query":"{a}","extensions":"{}"}`), "must be a JSON object"),
	refused(persisted("{a}", "mutation{b}"), "sha256Hash"),
	refused(get("extensions={}"), "persisted"),
	refused(get("query={a}&documentId=1"), "persisted"),
	refused(get("query={a}&extensions[persistedQuery][sha256Hash]=00"), `as "extensions"`),
	refused(get("query="), "no operation"),
	refused(with(post(`{"query":"{a}"}`), "POST", "query=mutation{b}"), "both"),
	refused(post("query={a}", "Content-Type", formType), "form"),
	refused(document(`{"query":"mutation{b}"}`), "cannot be read"),
	refused(document("{a} type T{b:Int}"), "cannot be read"),
	refused(document("fragment F on Q{a}"), "no operation"),
	refused(document("{...F}"), "not defined"),
	refused(document("{...F} fragment F on Q{a} fragment F on Q{b}"), "twice"),
	refused(document("{...F} fragment F on Q{...G} fragment G on Q{...F}"), "spreads itself"),
	refused(document("{a} #\u2028mutation{b}"), "line break"),
	refused(document("#\r{a}"), "line break"),
	refused(document(`{a(x:["""a""""b"])}`), "block string"),
	refused(document(strings.Repeat("{a", 5000)+strings.Repeat("}", 5000)), "nesting"),
	refused(document("{"+strings.Repeat("a ", maxTokens)+"}"), "token limit"),
	refused(document("{a}"+strings.Repeat("#\n", maxTokens)), "token limit"),
}

var examples = map[Kind][]example{JSONRPC: jsonRPCExamples, XMLRPC: xmlRPCExamples, GraphQL: graphQLExamples}

func TestRead(t *testing.T) {
	for kind, list := range examples {
		for _, e := range list {
			calls, err := Read(kind, e.request)
			names := strings.Join(calls.Names, " ")
			if names != e.names || (err != nil) != (e.refusal != "") || err != nil && !strings.Contains(err.Error(), e.refusal) {
				t.Errorf("%s %s ?%s %.200q:\n got %q, %v\nwant %q, %s", kind, e.request.Method, e.request.RawQuery, e.request.Body, names, err, e.names, e.refusal)
			}
		}
	}
}

func TestABodyIsForwardedUnderItsTrueType(t *testing.T) {
	for _, c := range []struct {
		kind             Kind
		body, sent, want string
	}{
		{JSONRPC, `{"method":"a","x":"&method=b&"}`, formType, "application/json"},
		{JSONRPC, ping, "", "application/json"},
		{JSONRPC, ping, "text/plain;", "application/json"},
		{JSONRPC, ping, "application/json-rpc", "application/json-rpc"},
		{JSONRPC, ping, `Application/JSON; x="` + formType + `"; charset=UTF-8`, "application/json; charset=utf-8"},
		{JSONRPC, "", formType, ""},
		{XMLRPC, xmlCall("a"), formType, "text/xml"},
		{GraphQL, `{"query":"{a}"}`, formType, "application/json"},
		{GraphQL, "{a}", documentType, documentType},
	} {
		if calls, err := Read(c.kind, post(c.body, "Content-Type", c.sent)); err != nil || calls.ContentType != c.want {
			t.Errorf("%s as %q: got %q, %v; want %q", c.body, c.sent, calls.ContentType, err, c.want)
		}
	}
}

func TestMayMutate(t *testing.T) {
	for query, want := range map[string]bool{
		"":                                   false,
		"query={a}":                          false,
		"query={mutation}":                   false,
		"query=mutation+testing":             false,
		"query=up{job=%22a%22}":              false,
		"q=mutation{a}&extensions=pdf":       false,
		"query=mutation{a}":                  true,
		"query=%6dutation%7Ba%7D":            true,
		"query=query+A{a}+mutation+B{b}":     true,
		"query={a}&Query[]=mutation{b}":      true,
		"x=1;query=mutation{a}":              true,
		"query=mutation+M(%23;%0A$a:Int){a}": true,
		"query=%6dutation{a}%23%zz":          true,
		"query={a}%23%E2%80%A8mutation{b}":   true,
		`extensions={"persistedQuery":{}}`:   true,
	} {
		if got := MayMutate(query); got != want {
			t.Errorf("%s: got %v", query, got)
		}
	}
}
