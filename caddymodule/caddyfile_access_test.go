package caddymodule

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

func TestMistakesInAccessOptions(t *testing.T) {
	for _, test := range []struct {
		body string
		line int
		want string
	}{
		{"header X-A a\nheader X-A b {\nif_user\n}", 4, "give the first an if_user"},
		{"basic_auth a b {\nif_user\n}\nbasic_auth c d\nbasic_auth e f", 7, "already given at Caddyfile:6"},
		{"credential K a {\nif_scope api.read\n}\ncredential K b {\nif_scope api.write api.read\n}", 6, "never chosen"},
		{"credential K a {\nif_user\n}\ncredential k b", 6, "sets the same header"},
		{"credential K a {\nif_user\n}\ncredential K {http.auth.user.x}", 6, "not a placeholder"},
		{"basic_auth a b {\nif_scope admin\n}", 4, "not declared"},
		{"header X-A a {\nif_scopes api.read\n}", 4, `did you mean "if_scope"?`},
		{"agent_headers none email", 3, "none stands alone"},
		{"agent_headers X-Agent-Scopes", 3, "write one of none, registration"},
		{"token_from query token", 3, "token_from basic | token_from header <name>"},
		{"token_from header Cookie", 3, "keep_cookies"},
		{"header X-Key a\ntoken_from header x-key", 4, "credential instead"},
		{"deny_param rest_route=*", 3, "not a parameter's name"},
		{"rpc grpc /a\nrpc graphql /b", 3, "write one of jsonrpc, xmlrpc, graphql"},
		{"rpc graphql graphql", 3, "not a matcher"},
	} {
		_, err := adaptCaddyfile(soundSiteWith(test.body))
		place := regexp.MustCompile(fmt.Sprintf(`, at Caddyfile:%d\b`, test.line))
		if err == nil || !strings.Contains(err.Error(), test.want) || !place.MatchString(err.Error()) {
			t.Errorf("%s\ngot %v\nwant %q at line %d", test.body, err, test.want, test.line)
		}
	}
}

func TestCallPatterns(t *testing.T) {
	for _, test := range []struct {
		pattern, call string
		want          bool
	}{
		{"query:*", "query:a", true}, {"query:*", "mutation:query:a", false}, {"get", "get", true}, {"get", "getAll", false},
		{"get", "Get", false}, {"*", "tools/call:a", true}, {"a*b*c", "abbc", true}, {"a*a", "a", false}, {"a?[b]", "ax[b]", false},
	} {
		if got := fits(test.call, test.pattern); got != test.want {
			t.Errorf("%s on %s: %t", test.pattern, test.call, got)
		}
	}
}
