package config

import (
	"errors"
	"strings"
	"testing"
)

const (
	withMail   = `"mail":{"dir":"m"},`
	withSignIn = `"sign_in":{"url":"http://app/me","email_field":"email","login_url":"/in?to={return_to}"},`
	idp        = "provider https://idp.example"
)

func provider(members string) string { return `"providers":[{` + members + `}]` }
func smtp(members string) string     { return `"mail":{"smtp":{` + members + `}}` }
func usersAPI(members string) string {
	return `"users":{"http":{"url":"http://app/{email}",` + members + `}}`
}
func signIn(members string) string { return withSignIn + `"sign_in":{` + members + `}` }

func header(name, value string) string {
	return `"headers":[{"name":"` + name + `","value":"` + value + `"}]`
}

func expectMistake(t *testing.T, members string, err error, option, want string) {
	t.Helper()
	mistake, ok := errors.AsType[*Error](err)
	if !ok || mistake.Option != option || !strings.Contains(mistake.Err.Error(), want) {
		t.Errorf("%.200s\ngot %v\nwant %s: … %s", members, err, option, want)
	}
}

func TestValidateAccepts(t *testing.T) {
	for _, members := range []string{
		``,
		`"public_url":"http://localhost:8080"`,
		`"public_url":"http://[::1]:8080",` + smtp(`"url":"smtp://[::1]:25"`),
		`"public_url":"http://127.0.0.1:8080",` + smtp(`"url":"smtps://m.example","username":"u","password":"{env.P}"`),
		`"name":"Café 日本","docs_url":"http://example.com/a?b#c","resources":["/agent","/agent/authors","/oauth2/x"]`,
		`"oauth_path":"/agent/oauth"`,
		`"email_domains":["bücher.example"],` + provider(`"email_domains":["xn--bcher-kva.example"]`),
		withMail + `"anonymous":{"scopes":["api.read"]},"verified_email":true,"rotate_on_claim":true`,
		withSignIn + `"verified_email":true,"dialects":["authkit"]`,
		withSignIn + provider(`"first_link":"confirm_all","max_auth_age":"off"`),
		provider(`"issuer":"http://127.0.0.1:9000/realms/a/"`),
		`"dialects":["id-jag"],"clients":[{"id":"https://app.example/client.json","secret":"s"}]`,
		`"scopes":[{"name":"a:b"}],"grant":["a:b"],"rules":[{"action":"require","scopes":["a:b"]},{"action":"deny"}]`,
		`"scopes":[{"name":"api.read"},{"name":"api.write"},{"name":"admin"}],"grant":["api.read"]`,
		`"users":{"file":"u.csv"},` + header("Remote_User", "{http.auth.user.attr.login}@{http.request.host}"),
		usersAPI(`"fields":[]`) + "," + header("X", "{http.auth.user.attr.email}"),
		`"credentials":[{"name":"Authorization","value":"Token {env.T}"}]`,
		`"basic_auth":{"user":"{file.C:/key}","password":""}`,
		signIn(`"login_url":"https://app.example/#/login?to={return_to}"`),
	} {
		c, rules := load(t, members)
		if err := c.Validate(rules); err != nil {
			t.Errorf("%s: %v", members, err)
		}
	}
}

func TestValidateRefuses(t *testing.T) {
	for _, test := range []struct{ members, option, want string }{
		{`"agent_headers":[]`, "agent_headers", `write ["none"]`},
		{`"public_url":""`, "public_url", "required"},
		{`"public_url":"api.example.com"`, "public_url", "not an absolute URL"},
		{`"public_url":"http://api.example.com"`, "public_url", "only allowed on loopback"},
		{`"public_url":"http://localhost.example.com"`, "public_url", "only allowed on loopback"},
		{`"public_url":"https://api.example.com/v1"`, "public_url", "must be an origin"},
		{`"public_url":"https://api.example.com?"`, "public_url", "must be an origin"},
		{`"public_url":"https://api.example.com#"`, "public_url", "must be an origin"},
		{`"public_url":"https://a@api.example.com"`, "public_url", "user name"},
		{`"public_url":"https://api.example.com:70000"`, "public_url", "port"},
		{`"public_url":"https://*.example.com"`, "public_url", "not a host name"},
		{`"public_url":"https://bücher.example"`, "public_url", "xn--"},
		{`"public_url":"{env.URL}"`, "public_url", "{$NAME}"},
		{`"oauth_path":"/"`, "oauth_path", "plain path"},
		{`"oauth_path":"/agent/auth"`, "oauth_path", "answers at /agent/auth"},
		{`"resources":["/"]`, "resource /", "always a resource"},
		{`"resources":["mcp"]`, "resource mcp", "plain path"},
		{`"resources":["/a/*"]`, "resource /a/*", "plain path"},
		{`"resources":["/a/.."]`, "resource /a/..", "plain path"},
		{`"resources":["/a","/a/"]`, "resource /a", "twice"},
		{`"resources":["/oauth2/token"]`, "resource /oauth2/token", "answers at"},
		{`"name":"a\nb"`, "name", "line break"},
		{`"name":"a\u202eb"`, "name", "control character"},
		{`"name":"caf\ufffd"`, "name", "UTF-8"},
		{`"name":"` + strings.Repeat("é", 101) + `"`, "name", "longer than 100"},
		{`"description":"` + strings.Repeat("x", 1001) + `"`, "description", "longer than 1000"},
		{`"contact":"{env.MAIL}"`, "contact", "not replaced"},
		{`"logo_url":"javascript:alert(1)"`, "logo_url", "not an absolute URL"},
		{`"terms_url":"/terms"`, "terms_url", "not an absolute URL"},
		{`"dialects":["v1"]`, "dialects v1", "v0.1, v0.6, authkit, id-jag"},

		{`"scopes":[{"name":"a"}]`, "grant", "required"},
		{`"scopes":[{"name":"a b"}]`, "scope a b", "without spaces"},
		{`"scopes":[{"name":"a"},{"name":"a"}]`, "scope a", "twice"},
		{`"scopes":[{"name":"api.read"}],"grant":["api.read"]`, "scope api.read", "api.write is not declared"},
		{`"grant":["admin"]`, "grant admin", "not declared"},
		{`"grant":["api.read,api.write"]`, "grant api.read,api.write", "comma"},
		{`"rules":[{"action":"deny"},{"action":"require","scopes":["x"]}]`, "rule 2 require x", "not declared"},
		{`"rules":[{"action":"require"}]`, "rule 1", "names no scope"},
		{`"rules":[{"action":"public","scopes":["api.read"]}]`, "rule 1", "takes no scopes"},
		{`"rules":[{}]`, "rule 1", "public, deny, require"},
		{`"allow_in_path":["dots"]`, "allow_in_path dots", "encoded_slash"},

		{`"providers":[]`, "flows", "no flow"},
		{`"anonymous":{}`, "anonymous", "names no scope"},
		{`"anonymous":{"scopes":["x"]}`, "anonymous x", "not declared"},
		{`"anonymous":{"scopes":["api.read"]}`, "anonymous", "no way to reach"},
		{withSignIn + `"verified_email":true,"dialects":["v0.1"]`, "verified_email", "v0.1 dialect reaches a person by mail"},
		{withMail + `"verified_email":true,"dialects":["id-jag"]`, "verified_email", "no dialect"},
		{`"rotate_on_claim":true`, "rotate_on_claim", "anonymous"},
		{`"dialects":["id-jag"]`, idp, "needs a client"},
		{provider(`"issuer":"http://idp.example"`), "provider http://idp.example", "loopback"},
		{provider(`"issuer":"https://idp.example?a"`), idp + "?a", "no query"},
		{provider(`"issuer":"https://api.example.com/"`), "provider https://api.example.com/", "own public_url"},
		{provider(`},{"issuer":"https://idp.example"`), idp, "twice"},
		{provider(`"first_link":""`), idp + " first_link", "act as any of your users"},
		{provider(`"first_link":"confirm"`), idp + " first_link", "not a choice"},
		{provider(`"first_link":"confirm_existing"`), idp + " first_link", "add mail or sign_in"},
		{withMail + `"dialects":["v0.1"],` + provider(`"first_link":"confirm_all"`), idp + " first_link", "v0.6 or authkit"},
		{provider(`"jwks_url":"http://idp.example/k"`), idp + " jwks_url", "loopback"},
		{provider(`"grant":["x"]`), idp + " grant x", "not declared"},
		{provider(`"require_amr":["mfa,hwk"]`), idp + " require_amr mfa,hwk", "comma"},
		{provider(`"max_auth_age":"1ms"`), idp + " max_auth_age", "at least 1s"},
		{`"email_domains":["a.example"],` + provider(`"email_domains":["b.example"]`), idp + " email_domains", "nobody"},
		{`"clients":[{"id":"c"}]`, "client c", "empty"},
		{`"clients":[{"id":"c","secret":"s"}],"providers":[]`, "client c", "no provider"},
		{`"clients":[{"id":"c","secret":"s"}],"dialects":["v0.6"]`, "client c", "add id-jag"},

		{`"mail":{}`, "mail", "exactly one"},
		{smtp(`"url":"m.example:25"`), "mail", "smtps://"},
		{smtp(`"url":"smtp://u:p@m.example"`), "mail", "username and password"},
		{smtp(`"url":"smtp://m.example?tls=1"`), "mail", "more than a host"},
		{smtp(`"url":"smtps://m.example","plaintext":true`), "mail plaintext", "always uses TLS"},
		{smtp(`"url":"smtp://m.example","username":"u"`), "mail username", "no password"},
		{smtp(`"url":"smtp://m.example","password":"p"`), "mail password", "no username"},
		{smtp(`"url":"smtp://m.example","from":"a@b, c@d"`), "mail from", "not a sender"},
		{`"email_domains":["*.example.com"]`, "email_domains *.example.com", "wildcard"},
		{`"users":{}`, "users", "exactly one"},
		{`"users":{"http":{"url":"http://app/{env.P}"}}`, "users", "lacks {email}"},
		{`"users":{"http":{"url":"http://{email}/"}}`, "users", "choose the host"},
		{`"users":{"http":{"url":"http://app/#{email}"}}`, "users", "never be sent"},
		{usersAPI(`"headers":[{"name":"X","value":"{email}"}]`), "users header X", "only replaced in the URL"},
		{usersAPI(`"fields":[{"attribute":"a.b","path":"a"}]`), "users field a.b", "letters"},
		{usersAPI(`"fields":[{"attribute":"id","path":"users[0].id"}]`), "users field id", "users.0.email"},
		{usersAPI(`"recheck":"1ms"`), "users recheck", "at least 1s"},
		{`"unknown_users":"reject"`, "unknown_users", "turn everyone away"},
		{`"unknown_users":"allow"`, "unknown_users", "create, reject"},
		{signIn(`"url":"/me"`), "sign_in", "not an absolute URL"},
		{signIn(`"email_header":"X-Email"`), "sign_in", "exactly one"},
		{signIn(`"email_field":"","email_header":"X Email"`), "sign_in email_header", "not a header's name"},
		{signIn(`"login_url":""`), "sign_in login_url", "required"},
		{signIn(`"login_url":"//other.example/{return_to}"`), "sign_in login_url", "not an absolute URL"},

		{header("X-User:", "v"), "header X-User:", "no colon"},
		{header("-X-User", "v"), "header -X-User", "request_header"},
		{header("authorization", "v"), "header authorization", "credential Authorization"},
		{header("x_agent.user", "v"), "header x_agent.user", "gateway's own"},
		{header("Transfer_Encoding", "v"), "header Transfer_Encoding", "connection"},
		{header("Content-Length", "1"), "header Content-Length", "connection"},
		{header("Host", "v"), "header Host", "header_up"},
		{header("Cookie", "v"), "header Cookie", "keep_cookies"},
		{header("X-HTTP-Method-Override", "v"), "header X-HTTP-Method-Override", "method"},
		{header("X", ""), "header X", "empty"},
		{header("X", `a\r\nY: b`), "header X", "line break"},
		{header("X", "{http.auth.user.mail}"), "header X", "registration, scopes"},
		{header("X", "{user.id}"), "header X", "{http.auth.user.id}"},
		{header("X", "{http.auth.user.attr.login}"), "header X", "add users"},
		{usersAPI(`"fields":[]`) + "," + header("X", "{http.auth.user.attr.login}"), "header X", "add a field"},
		{`"users":{"file":"u.csv"},` + header("X", "{http.auth.user.attr.Login}"), "header X", `"attr.login"`},
		{header("X-A", "v") + `,"credentials":[{"name":"x.a","value":"v"}]`, "credential x.a", "same header"},
		{`"credentials":[{"name":"authorization","value":"v"}],"basic_auth":{"user":"u"}`, "basic_auth", "same header"},
		{`"basic_auth":{}`, "basic_auth", "both empty"},
		{`"basic_auth":{"user":"u:p"}`, "basic_auth", "colon"},
		{`"basic_auth":{"user":"{http.auth.user.x}"}`, "basic_auth", "not a placeholder"},
		{`"keep_cookies":["a=b"]`, "keep_cookies a=b", "cookie's name"},

		{`"ttl":{"audit":90}`, "ttl audit", "at least 1s"},
		{`"rate_limits":{"mail":{"count":0,"window":"1h"}}`, "rate_limit mail", "from 1"},
		{`"rate_limits":{"off":true,"agent":{"count":5}}`, "rate_limit agent", "at least 1s"},
	} {
		c, rules := load(t, test.members)
		expectMistake(t, test.members, c.Validate(rules), test.option, test.want)
	}
}

func TestErrorsCannotSteerATerminal(t *testing.T) {
	c, rules := load(t, `"grant":["\u001b[2J"]`)
	if err := c.Validate(rules); err == nil || !strings.HasPrefix(err.Error(), `"grant \x1b[2J": `) {
		t.Errorf("got %q", err)
	}
}
