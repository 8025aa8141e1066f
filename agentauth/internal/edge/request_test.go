package edge

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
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
		"/a/%25%32%65":                      {"a doubly encoded dot or slash", "a doubly encoded dot or slash"},
		"/a%25252F":                         {"a doubly encoded dot or slash", "a doubly encoded dot or slash"},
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

func TestMethodsThatABodyMayAskFor(t *testing.T) {
	const form, multipart = "application/x-www-form-urlencoded", "multipart/form-data; boundary=b"
	part := func(name string) string {
		return "--b\r\nContent-Disposition: form-data; " + name + "\r\n\r\ndelete\r\n--b--\r\n"
	}
	remove := []string{"DELETE"}
	for _, test := range []struct {
		contentType, body string
		want              []string
	}{
		{form, "payment_method=card&method=x", nil},
		{form, "a=1;%5Fmethod=delete", remove},
		{form, "+.method=DELETE", remove},
		{form, "_method[]=DELETE", remove},
		{form, "%5Fmethod%00%zz=DELETE", remove},
		{form, strings.Repeat("a", maxForm+1), unseenMethods},
		{"", "_method=DELETE", remove},
		{"text/plain", "_method=DELETE", nil},
		{multipart, part(`name="payment_method"`), nil},
		{multipart, part(`name="_method"`), remove},
		{multipart, part(`name*=utf-8''%5Fmethod`), remove},
		{multipart, part(`name="a"; name="_method"`), unseenMethods},
		{"multipart/form-data", part(`name="a"`), unseenMethods},
	} {
		r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(test.body))
		r.Header.Set("Content-Type", test.contentType)
		got, err := otherMethods(r, nil)
		if body, _ := io.ReadAll(r.Body); err != nil || !slices.Equal(got, test.want) || string(body) != test.body {
			t.Errorf("%s %.80q: %v, %v; want %v and the body intact", test.contentType, test.body, got, err, test.want)
		}
	}
}

func TestARequestMustPassInEveryReading(t *testing.T) {
	rule := func(action config.Action, method, prefix string) Rule {
		return Rule{config.Rule{Action: action}, func(r *http.Request) (bool, error) {
			return r.Method == method && strings.HasPrefix(r.URL.Path, prefix), nil
		}}
	}
	rules := []Rule{rule(config.Deny, "GET", "/admin/"), rule(config.Deny, "DELETE", "/"), rule(config.Public, "GET", "/docs")}
	policy, err := Compile(&config.Config{}, rules, nil)
	if err != nil {
		t.Fatal(err)
	}
	for request, want := range map[string]string{
		"GET /docs":              "rule 3: public",
		"GET /docs?_method=POST": "default: require api.write",
		"POST /x?_method=GET":    "default: require api.write api.read",
		"GET /admin;v=1/users":   "rule 1: deny",
		"delete /x":              "rule 2: deny",
	} {
		method, target, _ := strings.Cut(request, " ")
		r := httptest.NewRequest(method, target, nil)
		methods, _ := otherMethods(r, nil)
		if need, err := policy.requirementOf(r, methods, bareHost{}.Reread); err != nil || policy.describe(need) != want {
			t.Errorf("%s: %q, %v; want %q", request, policy.describe(need), err, want)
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
	policy, punctuation := &Policy{identities: headerNames{"X-Remote-User"}}, regexp.MustCompile("[^a-zA-Z0-9]")
	ours := func(name string) bool {
		variable := strings.ToUpper(punctuation.ReplaceAllString(name, "_"))
		return variable == "X_REMOTE_USER" || strings.HasPrefix(variable, "X_AGENT_")
	}
	f.Fuzz(func(t *testing.T, name, connection string) {
		if name == "Connection" || strings.ContainsFunc(name+connection, func(c rune) bool { return c > '~' }) {
			return // no header's name is beyond ASCII
		}
		r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader("body"))
		r.Header, r.Trailer = http.Header{name: {"v"}, "Connection": {connection}}, http.Header{}
		policy.clean(r)
		cleaned := *r
		relayBody(&cleaned, r, policy.isIdentity)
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

// FuzzForm holds that a form reaches the upstream intact, and that no override
// which net/http finds in it is missed.
func FuzzForm(f *testing.F) {
	f.Add("application/x-www-form-urlencoded", "a=b&_method=put")
	f.Add("multipart/form-data; boundary=b", "--b\r\nContent-Disposition: form-data; name=_method\r\n\r\nPUT\r\n--b--")
	f.Fuzz(func(t *testing.T, contentType, body string) {
		request := func() *http.Request {
			r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
			r.Header.Set("Content-Type", contentType)
			return r
		}
		r := request()
		methods, err := otherMethods(r, nil)
		if err != nil {
			return
		}
		if forwarded, _ := io.ReadAll(r.Body); string(forwarded) != body {
			t.Errorf("the body became %q", forwarded)
		}
		if method := strings.ToUpper(request().FormValue("_method")); slices.Contains(unseenMethods, method) && !slices.Contains(methods, method) {
			t.Errorf("found %v, but a backend finds %s", methods, method)
		}
	})
}
