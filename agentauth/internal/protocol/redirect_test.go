package protocol

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var receivers = map[string]string{
	"https://App.example/cb?a=b":     "app.example",
	"HTTPS://app.example:8443":       "app.example",
	"http://127.0.0.1:8976/cb":       "127.0.0.1",
	"http://[::1]/cb":                "::1",
	"http://localhost":               "localhost",
	"editor://app.example/callback":  "editor:",
	"com.example.app:/oauth2/return": "com.example.app:",
}

var badRedirects = []string{
	"", "/cb", "//app.example/cb", "app.example", "https:app.example", "https:/app.example", "https:///app.example",
	"http://app.example/cb", "http://127.0.0.2/", "http://localhost.app.example/", "http://app.localhost/", "http://127.1/",
	"https://0x7f.1/", "https://2130706433/", "https://*.example/", "https://app.example:0/", "https://app.example:70000/",
	"https://app.example/cb#", "https://app.example/#a", "https://u@app.example/", "http://localhost:80@app.example/", "editor://u@cb",
	`https://app.example\@other.example/`, "https://app.example/a b", " https://app.example/", "https://app.example/\r\nA: b",
	"https://bücher.example/", "https://%E2%84%AAey.example/", "https://[fe80::1%25eth0]/", "https://app.example/" + strings.Repeat("x", 1024),
	"javascript:alert(1)", "JavaScript://app.example/%0aalert(1)", "java\tscript://x", "data:text/html,x", "data://x", "file:///etc/passwd",
	"vbscript://x", "blob:https://app.example/x", "ftp://app.example/", "urn:ietf:wg:oauth:2.0:oob", "browser:https://app.example/",
}

func mustRedirect(t *testing.T, text string) Redirect {
	t.Helper()
	redirect, err := ParseRedirect(text)
	if err != nil {
		t.Fatalf("%s %v", text, err)
	}
	return redirect
}

func TestParseRedirect(t *testing.T) {
	for text, want := range receivers {
		if got := mustRedirect(t, text); got.Receiver() != want || got.String() != text || got.IsLocal() == (want == "app.example") {
			t.Errorf("%s: got %+v", text, got)
		}
	}
	for _, text := range badRedirects {
		if _, err := ParseRedirect(text); err == nil {
			t.Errorf("accepted %.60q", text)
		}
	}
}

func TestRedirectsMatchExactlyButForLoopbackPorts(t *testing.T) {
	groups := [][]string{
		{"http://127.0.0.1/cb", "http://127.0.0.1:1/cb", "http://127.0.0.1:65535/cb"},
		{"http://[::1]/cb", "http://[::1]:1/cb"},
		{"http://localhost/cb", "http://localhost:3000/cb"},
		{"https://localhost/cb", "https://localhost:3000/cb"},
		{"http://localhost/cb/"}, {"http://localhost/CB"}, {"http://localhost/cb?a"}, {"http://localhost/x/../cb"},
		{"http://localhost/cb?to=//localhost:1"}, {"http://localhost/cb?to=//localhost:2"},
		{"https://app.example/cb"}, {"https://app.example:443/cb"}, {"https://APP.example/cb"}, {"https://app.example/%63b"},
		{"editor://localhost:1/cb"}, {"editor://localhost:2/cb"},
	}
	for _, group := range groups {
		for _, a := range group {
			for _, b := range slices.Concat(groups...) {
				if got := mustRedirect(t, a).Matches(mustRedirect(t, b)); got != slices.Contains(group, b) {
					t.Errorf("%s matches %s: %v", a, b, got)
				}
			}
		}
	}
}

func TestRedirectHosts(t *testing.T) {
	hosts := []string{"app.example", "localhost", "editor:"}
	for text, want := range map[string]bool{
		"https://APP.example:8443/cb": true, "http://127.0.0.1/": true, "http://[::1]/": true, "Editor://x": true,
		"https://sub.app.example/": false, "other://app.example/": false, "other://localhost/": false, "https://editor/": false,
	} {
		if got := mustRedirect(t, text).IsAmong(hosts); got != want {
			t.Errorf("%s: got %v", text, got)
		}
	}
}

func TestParseDocumentURL(t *testing.T) {
	const public, local = "https://api.example.com", "http://localhost:8080"
	for id, sites := range map[string][]string{
		"https://app.example/client.json":   {public, local},
		"https://app.example:8443/c?v=1":    {public, local},
		"http://127.0.0.1:9000/client.json": {local},
		"https://localhost/client.json":     {local},
		"http://app.example/client.json":    nil,
		"https://app.example":               nil,
		"https://app.example/":              nil,
		"https://app.example/a/../c":        nil,
		"https://app.example/%2e/c":         nil,
		"https://app.example/c#":            nil,
		"https://u:p@app.example/c":         nil,
		"editor://app.example/c":            nil,
	} {
		for _, site := range []string{public, local} {
			if _, err := ParseDocumentURL(id, site); (err == nil) != slices.Contains(sites, site) {
				t.Errorf("%s at %s: got %v", id, site, err)
			}
		}
	}
}

// browserHost is how a browser finds a web URL's host, written apart from net/url.
var browserHost = regexp.MustCompile(`(?i)^(https?):[/\\]*(?:[^/\\?#]*@)?(?:\[([^\]]*)\]|([^/\\?#:]*))`)

// FuzzRedirect checks that the receiver which a person is shown is the one to
// which a browser would take the code.
func FuzzRedirect(f *testing.F) {
	for text := range receivers {
		f.Add(text)
	}
	for _, text := range badRedirects {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if u, err := ParseDocumentURL(text, "https://api.example.com"); err == nil && (u.Scheme != "https" || u.User != nil) {
			t.Errorf("would fetch %q", text)
		}
		redirect, err := ParseRedirect(text)
		if err != nil {
			return
		}
		const state = "a b&c#d+"
		location := redirect.With(url.Values{"fuzzed state": {state}})
		receiver, _, _ := strings.Cut(location, ":")
		receiver += ":"
		if web := browserHost.FindStringSubmatch(location); web != nil {
			receiver = web[2] + web[3]
			if strings.EqualFold(web[1], "http") && !redirect.IsLocal() {
				t.Errorf("%q crosses the network in the clear", text)
			}
		}
		if !strings.EqualFold(receiver, redirect.Receiver()) {
			t.Errorf("%q goes to %q, and shows %q", text, receiver, redirect.Receiver())
		}
		if u, err := url.Parse(location); err != nil || !slices.Contains(u.Query()["fuzzed state"], state) {
			t.Errorf("%q loses its state: %v", location, err)
		}
	})
}
