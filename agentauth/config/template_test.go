package config

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestParseTemplate(t *testing.T) {
	for text, want := range map[string]Template{
		``:                                  nil,
		`Bearer {env.KEY}`:                  {{Literal, "Bearer "}, {SecretPlaceholder, "env.KEY"}},
		`{file./my secrets/a.txt}`:          {{SecretPlaceholder, "file./my secrets/a.txt"}},
		`{http.auth.user.id}{mapped}`:       {{UserPlaceholder, "id"}, {RequestPlaceholder, "mapped"}},
		`{http.auth.user.attr.login}`:       {{UserPlaceholder, "attr.login"}},
		`{http.request.header.X-Id}`:        {{RequestPlaceholder, "http.request.header.X-Id"}},
		`\{env.KEY\} a\b\`:                  {{Literal, `{env.KEY} a\b\`}},
		`{} { a } {1} {a:1} {a`:             {{Literal, `{} { a } {1} {a:1} {a`}},
		`{"u":{"e":"{http.auth.user.id}"}}`: {{Literal, `{"u":{"e":"`}, {UserPlaceholder, "id"}, {Literal, `"}}`}},
	} {
		if got, err := ParseTemplate(text); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{
		"{env.}", "{file.}", "{env.KEY", "{env.A B}", "{ env.KEY }", "{file.{env.DIR}/key}", "{http.auth.user.name}",
		"{http.auth.user.attr.}", "{http.auth.user.}", "caf\xe9", strings.Repeat("x", maxTemplateBytes+1),
	} {
		if got, err := ParseTemplate(text); err == nil {
			t.Errorf("%.40s: got %v; want an error", text, got)
		}
	}
}

func TestAnyTextCanBeEscaped(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"{", "}", `\`, "env.", "file.", "http.auth.user.id", "a", " ", `"`, "é"}
	escape := strings.NewReplacer("{", `\{`, "}", `\}`)
	for range 2000 {
		var text string
		for range 1 + random.IntN(10) {
			text += pieces[random.IntN(len(pieces))]
		}
		if got, err := ParseTemplate(escape.Replace(text)); err != nil || !slices.Equal(got, Template{{Literal, text}}) {
			t.Fatalf("%s: got %v, %v", text, got, err)
		}
	}
}

var errNoSuchSecret = errors.New("no such secret")

func lookup(placeholder string) (string, error) {
	value, found := map[string]string{
		"env.A": "a", "env.EMPTY": "", "env.NESTED": "{env.A}", "env.SLOT": "{email}",
		"env.APP": "http://app:8080", "file.lines": "a\r\nX-Admin: yes",
	}[placeholder]
	if !found {
		return "", errNoSuchSecret
	}
	return value, nil
}

func TestExpand(t *testing.T) {
	c, rules := load(t, `"clients":[{"id":"c","secret":"{env.NESTED}"}],
		"mail":{"smtp":{"url":"smtp://m","username":"{env.A}","password":"p{w}d{env.A}"}},
		"users":{"http":{"url":"{env.APP}/u/{email}?k={env.A}","headers":[{"name":"K","value":"Bearer {env.A}"}]}},
		"credentials":[{"name":"K","value":"{env.A}"}]`)
	if err := errors.Join(c.Validate(rules), c.Expand(lookup)); err != nil {
		t.Fatal(err)
	}
	got := []string{
		c.Clients[0].Secret, c.Mail.SMTP.Username, c.Mail.SMTP.Password,
		c.Users.HTTP.URL, c.Users.HTTP.Headers[0].Value, c.Credentials[0].Value,
	}
	want := []string{"{env.A}", "a", "p{w}da", "http://app:8080/u/{email}?k=a", "Bearer a", "{env.A}"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q; want %q", got, want)
	}
}

func TestExpandMistakes(t *testing.T) {
	for _, test := range []struct{ members, option, want string }{
		{`"clients":[{"id":"c","secret":"x{env.EMPTY}"}]`, "client c", "is empty"},
		{`"mail":{"smtp":{"url":"smtp://m","username":"u","password":"{file.x}"}}`, "mail password", "no such secret"},
		{`"users":{"http":{"url":"{env.A}/{email}"}}`, "users", "not an absolute URL"},
		{`"users":{"http":{"url":"http://{env.A}{email}/"}}`, "users", "must not choose the host"},
		{`"users":{"http":{"url":"http://app/{email}/{env.SLOT}"}}`, "users", "holds {email}"},
		{`"users":{"http":{"url":"http://app/{email}","headers":[{"name":"K","value":"{file.lines}"}]}}`, "users header K", "line break"},
	} {
		c, rules := load(t, test.members)
		if err := c.Validate(rules); err != nil {
			t.Fatal(err)
		}
		expectMistake(t, test.members, c.Expand(lookup), test.option, test.want)
	}
}
