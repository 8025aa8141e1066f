package rpc

import (
	"strings"
	"testing"
)

// BenchmarkRead shows what a usual call costs, and the dearest that are known.
func BenchmarkRead(b *testing.B) {
	fill := func(part string) string { return strings.Repeat(part, (MaxBody-200)/len(part)) }
	for _, c := range []struct {
		name    string
		kind    Kind
		request Request
	}{
		{"tool call", JSONRPC, post(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"add","arguments":{"a":1}}}`)},
		{"large argument", JSONRPC, post(`[{"method":"tools/call","params":{"name":"add","arguments":"` + fill("a") + `"}}]`)},
		{"long member name", JSONRPC, post(`{"` + fill("É") + `":1}`)},
		{"many values", XMLRPC, post(xmlCall("a", "<array><data>"+fill("<value/>")+"</data></array>"))},
		{"many attributes", XMLRPC, post("<methodCall" + fill(` a=""`) + ">")},
		{"many documents", GraphQL, post("[" + fill(`{"query":"{`+strings.Repeat("a ", maxTokens-10)+`}"},`) + `{"query":"{a}"}]`)},
	} {
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, _ = Read(c.kind, c.request)
			}
		})
	}
}
