package edge

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/coretest"
)

func TestFlawsInURLs(t *testing.T) {
	strict, lax := &Policy{}, &Policy{allowEncodedSlash: true, allowSemicolon: true}
	for target, want := range map[string][2]string{
		"/a/.well-known/.../b..c?x=../;%2F": {},
		"//a/%41%20b%3B/100%25":             {},
		"/a%2fb":                            {"an encoded slash", ""},
		"/a;v=1":                            {"a semicolon", ""},
		"/a/..;/b":                          {"a semicolon", "a dot segment"},
		"/a%2F..%2Fb":                       {"an encoded slash", "a dot segment"},
		"/a/%2e":                            {"a dot segment", "a dot segment"},
		"/a/.%09./b":                        {"a dot segment", "a dot segment"},
		"/a/%09../b":                        {"a dot segment", "a dot segment"},
		"/a/%25%32%65":                      {"a doubly encoded dot, slash or backslash", "a doubly encoded dot, slash or backslash"},
		"/a%25252F":                         {"a doubly encoded dot, slash or backslash", "a doubly encoded dot, slash or backslash"},
		"/a%5Cb":                            {"a backslash", "a backslash"},
		"/a%00":                             {"a NUL", "a NUL"},
		"/a#.css":                           {"a fragment", "a fragment"},
	} {
		u, err := url.ParseRequestURI(target)
		if err != nil {
			t.Fatal(err)
		}
		if got := [2]string{strict.flawIn(u), lax.flawIn(u)}; got != want {
			t.Errorf("%s: %q, want %q", target, got, want)
		}
	}
}

func ruleFor(action config.Action, method, prefix string, scopes ...string) Rule {
	return Rule{config.Rule{Action: action, Scopes: scopes}, func(r *http.Request) (bool, error) {
		return (method == "" || r.Method == method) && strings.HasPrefix(r.URL.Path, prefix), nil
	}}
}

func TestARequestMustPassInEveryReading(t *testing.T) {
	e := newEdge(t, coretest.New(t, nil),
		ruleFor(config.Deny, "GET", "/admin/"), ruleFor(config.Deny, "DELETE", "/"), ruleFor(config.Public, "GET", "/docs"))
	for request, want := range map[string]string{
		"GET /docs":                  "rule 3: public",
		"GET /docs/a.php/b":          "rule 3: public",
		"GET /docs?a=1&a=2":          "rule 3: public",
		"GET /docs?_method=POST":     "default: require api.write",
		"POST /x?_method=GET":        "default: require api.write api.read",
		"GET /admin%3Bv=1/users":     "rule 1: deny",
		"GET //docs/admin/users":     "rule 1: deny",
		"GET ///docs/admin/users":    "rule 1: deny",
		"GET /index.PHP/admin/users": "rule 1: deny",
		"GET /%2561dmin/users":       "rule 1: deny",
		"GET /admin%20/users":        "rule 1: deny",
		"HEAD /admin/users":          "rule 1: deny",
		"HEAD /docs":                 "default: require api.read",
		"delete /x":                  "rule 2: deny",
	} {
		method, target, _ := strings.Cut(request, " ")
		if need, err := e.try(httptest.NewRequest(method, target, nil), nil); err != nil || e.describe(need) != want {
			t.Errorf("%s: %q, %v; want %q", request, e.describe(need), err, want)
		}
	}
}

func TestCacheControlForOneClient(t *testing.T) {
	for given, want := range map[string]string{
		"no-store":                           "no-store",
		"max-age=60":                         "private, max-age=60",
		"PUBLIC, s-maxage = 9,,immutable":    "private, immutable",
		`private="Set-Cookie, X", max-age=1`: "private, max-age=1",
		`no-cache="a, public", public`:       `private, no-cache="a, public"`,
		`a="unclosed, public`:                "private, a=, unclosed",
	} {
		if got := forOneClient([]string{given}); got != want {
			t.Errorf("%s: got %s, want %s", given, got, want)
		}
	}
}

// FuzzPath holds that a path which passes means the same to a backend that
// decodes it once more, or resolves dots, backslashes and parameters.
func FuzzPath(f *testing.F) {
	for _, seed := range []string{"/a/b.c", "/a/%2e%2e/b", "/a%252f", "/a/..;/b", "/a\\..", "//a/.../%3B", "/a/.%09./"} {
		f.Add(seed)
	}
	slashes := regexp.MustCompile("/+")
	f.Fuzz(func(t *testing.T, target string) {
		u, err := url.ParseRequestURI(target)
		if err != nil || !strings.HasPrefix(u.Path, "/") || new(Policy).flawIn(u) != "" {
			return
		}
		twice, err := url.PathUnescape(u.Path)
		if err != nil {
			twice = u.Path
		}
		if sent := u.EscapedPath(); strings.Count(sent, "/") != strings.Count(twice, "/") {
			t.Errorf("%q has other segments when decoded to %q", sent, twice)
		}
		lax := withoutParameters(strings.NewReplacer("\\", "/", "\t", "", "\n", "", "\r", "").Replace(u.Path))
		if plain := slashes.ReplaceAllString(lax+"/x", "/"); path.Clean(plain) != plain {
			t.Errorf("%q resolves to %q", target, path.Clean(plain))
		}
	})
}

// FuzzHeaders holds that no header survives which CGI would give one of our names.
func FuzzHeaders(f *testing.F) {
	f.Add("X_Remote.User", "keep-alive, x-agent-scopes")
	f.Add("x-agent-", "X_Remote_User")
	f.Add("X-Agents", "Upgrade")
	policy, punctuation := &Policy{cfg: &config.Config{Passthrough: true}, identities: headerNames{"X-Remote-User"}}, regexp.MustCompile("[^a-zA-Z0-9]")
	ours := func(name string) bool {
		variable := strings.ToUpper(punctuation.ReplaceAllString(name, "_"))
		return variable == "X_REMOTE_USER" || strings.HasPrefix(variable, "X_AGENT_")
	}
	f.Fuzz(func(t *testing.T, name, connection string) {
		if name == "Connection" || judgedHeaders.contains(name) || policy.holdsToken(connection) || strings.ContainsFunc(name+connection, func(c rune) bool { return c > '~' }) {
			return // no header's name is beyond ASCII
		}
		r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader("body"))
		r.Header, r.Trailer = http.Header{name: {"v"}, "Connection": {connection}}, http.Header{}
		policy.passesThrough(r, policy.survey(r, r.URL))
		cleaned := *r
		relayBody(&cleaned, r, policy, false)
		r.Trailer[name] = []string{"v"} // as the server does when the body ends
		_, _ = io.ReadAll(cleaned.Body)
		if want := !ours(name); (cleaned.Header[name] != nil) != want || (cleaned.Trailer[name] != nil) != want {
			t.Errorf("%q: headers %v, trailers %v", name, cleaned.Header, cleaned.Trailer)
		}
		for listed := range strings.SplitSeq(cleaned.Header.Get("Connection"), ",") {
			if ours(strings.TrimSpace(listed)) {
				t.Errorf("Connection still lists %q", listed)
			}
		}
	})
}
