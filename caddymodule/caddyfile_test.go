package caddymodule

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2/caddyconfig"
	_ "github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy" // the fixtures use it
)

var updateFixtures = flag.Bool("update-fixtures", false, "rewrite testdata/caddyfile/*.json")

func adaptCaddyfile(text string) ([]byte, error) {
	adapted, _, err := caddyconfig.GetAdapter("caddyfile").Adapt([]byte(text), nil)
	return adapted, err
}

// siteWith returns a Caddyfile in which the body begins at line 3.
func siteWith(body string) string {
	return "api.example.com {\nagent_auth {\n" + body + "\n}\n}\n"
}

// soundSiteWith returns a Caddyfile that is sound but for the body, which
// begins at line 3.
func soundSiteWith(body string) string {
	return siteWith(body + "\npublic_url https://api.example.com\nprovider https://idp.example {\nfirst_link trust\n}")
}

func readFixture(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func glob(t *testing.T, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	if len(paths) == 0 {
		t.Fatalf("nothing matches %s: %v", pattern, err)
	}
	return paths
}

func readAll(t *testing.T, pattern string) (text string) {
	t.Helper()
	for _, path := range glob(t, pattern) {
		text += readFixture(t, path)
	}
	return text
}

func TestCaddyfileFixtures(t *testing.T) {
	t.Setenv("CLIENT_SECRET", "must not reach the JSON")
	for _, caddyfile := range glob(t, "testdata/caddyfile/*.caddyfile") {
		path := strings.TrimSuffix(caddyfile, ".caddyfile")
		t.Run(filepath.Base(path), func(t *testing.T) {
			adapted, err := adaptCaddyfile(readFixture(t, path+".caddyfile"))
			if err != nil {
				t.Fatal(err)
			}
			var got bytes.Buffer
			if err := json.Indent(&got, append(adapted, '\n'), "", "\t"); err != nil {
				t.Fatal(err)
			}
			if *updateFixtures {
				if err := os.WriteFile(path+".json", got.Bytes(), 0o644); err != nil {
					t.Fatal(err)
				}
			}
			if got.String() != readFixture(t, path+".json") {
				t.Errorf("the JSON differs from %s.json:\n%s", path, &got)
			}
		})
	}
}

func TestEverySubdirectiveHasAFixtureAndDocs(t *testing.T) {
	fixtures, docs := readAll(t, "testdata/caddyfile/*.caddyfile"), readAll(t, "../docs/*.md")
	var visit func(grammar []subdirective)
	visit = func(grammar []subdirective) {
		for _, sub := range grammar {
			keywords, _ := sub.syntax()
			name := strings.Join(keywords, " ")
			if !regexp.MustCompile(`\t` + name + `\s`).MatchString(fixtures) {
				t.Errorf("no fixture uses %s", name)
			}
			if !regexp.MustCompile("`" + name + "[ `]").MatchString(docs) {
				t.Errorf("the manual lacks %s", name)
			}
			if sub.block != nil {
				if err := sub.apply([]string{"argument"}); err != nil {
					t.Fatal(err)
				}
				visit(sub.block())
			}
		}
	}
	visit((&parser{settings: new(Settings)}).grammar())
}

func TestCaddyfileMistakes(t *testing.T) {
	const origin = "public_url https://api.example.com\n"
	for _, test := range []struct {
		caddyfile string
		line      int
		want      string
	}{
		{"api.example.com {\nagent_auth\n}", 2, "public_url: it is required"},
		{"api.example.com {\nagent_auth https://api.example.com\n}", 2, "takes only a matcher and a block"},
		{siteWith(origin), 2, "no flow is switched on"},
		{siteWith("verified_email\npublic_url http://api.example.com"), 4, "use https://"},
		{siteWith(origin + "anonymous api.read"), 4, "add mail smtp"},
		{siteWith(origin + "provider https://idp.example"), 4, "first_link confirm_existing"},
		{siteWith(origin + "provider https://idp.example {\nname Idp\nfirst_link confirm_all\n}"), 6, "add mail or sign_in"},

		{soundSiteWith("publik_url x"), 3, `did you mean "public_url"?`},
		{soundSiteWith("Passthrough"), 3, `did you mean "passthrough"?`},
		{soundSiteWith("nane x"), 3, `did you mean "name"?`},
		{soundSiteWith("reverse_proxy legacy:8080"), 3, "this block takes public_url, resource,"},
		{soundSiteWith("provider https://b.example {\nfirstlink trust\n}"), 4, `did you mean "first_link"?`},
		{soundSiteWith("name"), 3, "an argument is missing; write: name <text>"},
		{soundSiteWith("name Example Notes"), 3, "with quotes around"},
		{soundSiteWith("scope a b c"), 3, "too many arguments"},
		{soundSiteWith("passthrough off"), 3, "write just: passthrough"},
		{soundSiteWith("rate_limit off agent"), 3, "write just: rate_limit off"},
		{soundSiteWith(`store postgres ""`), 3, "an argument is empty"},
		{soundSiteWith("name x {\ny\n}"), 3, "takes no block"},
		{soundSiteWith("store bolt x {\nmax_staleness 1s\n}"), 3, "takes no block"},
		{soundSiteWith("mail smtp smtp://m.example {\nfrom a@example.com }"), 4, "line of its own"},
		{soundSiteWith("mail"), 3, "mail smtp <url> | mail dir <path>"},
		{soundSiteWith("ttl token 1h"), 3, "ttl access_token <duration>"},

		{soundSiteWith("name a\nname b"), 4, "already given at Caddyfile:3"},
		{soundSiteWith("grant api.read\ngrant api.write"), 4, "already given"},
		{soundSiteWith("mail dir a\nmail smtp smtp://m.example"), 4, "already given"},
		{soundSiteWith("ttl code 1m\nttl audit 1d\nttl code 2m"), 5, "already given at Caddyfile:3"},
		{soundSiteWith("resource /a\nresource /b\nresource /a"), 5, "given twice"},
		{soundSiteWith("header X-User a\ncredential x_user b"), 4, "header X-User sets the same header"},

		{soundSiteWith("public"), 3, "an argument is missing"},
		{soundSiteWith("public health"), 3, "not a matcher"},
		{soundSiteWith("public *.css"), 3, "not a matcher"},
		{soundSiteWith("public /a /b"), 3, "too many arguments"},
		{soundSiteWith("deny @nowhere"), 3, "define it in the site block"},
		{soundSiteWith("require api.read"), 3, "require <matcher> <scope...>"},
		{soundSiteWith("require api.read api.write"), 3, "not a matcher"},
		{soundSiteWith("require /a api.read\nrequire /b admin\nrequire /c api.read"), 4, "admin: the scope is not declared"},
		{soundSiteWith("scope notes"), 2, "required once scope is used"},
		{soundSiteWith("grant notes\nscope notes"), 4, "api.read is not declared"},

		{soundSiteWith("ttl code 10"), 3, "not a duration"},
		{soundSiteWith("ttl audit 1d\nttl code 10ms"), 4, "at least 1s"},
		{soundSiteWith("rate_limit agent 1,000 1h"), 3, "not a count"},
		{soundSiteWith("rate_limit agent 0 1h"), 3, "from 1 to"},
		{soundSiteWith("email_domains @example.com\nemail_domains example.org"), 3, "not a domain name"},
		{soundSiteWith("email_domains *.Example.com\nemail_domains example.org"), 3, "not a domain name"},
		{soundSiteWith("resource /agent/auth/\nresource /v2"), 3, "answers at /agent/auth"},
		{soundSiteWith("store postgres x {\nmax_staleness 10ms\n}"), 4, "at least 100ms"},
		{soundSiteWith("store bolt postgres://db/x"), 3, "store postgres <dsn>"},
		{soundSiteWith("client app {host}"), 3, "only {env.*} and {file.*}"},
		{soundSiteWith("header X-User {email}"), 3, "{http.auth.user.email}"},
		{soundSiteWith("users http http://app/{email} {\nfield id id\nfield login a..b\n}"), 5, "not a path into JSON"},
		{soundSiteWith("mail smtp smtp://m.example {\nusername u\npassword p\nfrom nobody\n}"), 6, "not a sender"},
		{soundSiteWith("sign_in app http://app/me {\nemail_field email\nlogin_url /login\n}"), 5, "lacks {return_to}"},
		{"(shared) {\nname a b\n}\n" + soundSiteWith("import shared"), 2, "import chain"},
	} {
		_, err := adaptCaddyfile(test.caddyfile)
		place := regexp.MustCompile(fmt.Sprintf(`, at Caddyfile:%d\b`, test.line))
		if err == nil || !strings.Contains(err.Error(), test.want) || !place.MatchString(err.Error()) {
			t.Errorf("%s\ngot %v\nwant %q at line %d", test.caddyfile, err, test.want, test.line)
		}
	}
}

func TestAnEmptyNamedMatcherOpensNothing(t *testing.T) {
	text := strings.Replace(soundSiteWith("public @none"), "agent_auth", "@none {\n}\nagent_auth", 1)
	if adapted, err := adaptCaddyfile(text); err == nil {
		t.Errorf("adapted to %s", adapted)
	}
}

func TestCaddyfileMistakesShowNoSecret(t *testing.T) {
	for _, body := range []string{
		"store postgres://app:hunter2@db/app",
		"store bolt postgres://app:hunter2@db/app",
		"client app hunter2 more",
		"credential Host hunter2",
		"credential X-Key hunter2{env.X",
		"basic_auth app:hunter2 x",
		"mail smtp smtp://app:hunter2@mail.example",
		"users http http://app:hunter2@app/users",
	} {
		if _, err := adaptCaddyfile(soundSiteWith(body)); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", body, err)
		}
	}
}
