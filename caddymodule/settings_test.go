package caddymodule

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// settingsOf adapts a sound site with more subdirectives, and loads its JSON.
func settingsOf(t *testing.T, body string) *Settings {
	t.Helper()
	adapted, err := adaptCaddyfile(strings.Replace(soundSiteWith(body), "api.example.com", ":8080", 1))
	if err != nil {
		t.Fatal(err)
	}
	var whole struct{ Apps struct{ HTTP caddyhttp.App } }
	if err := json.Unmarshal(adapted, &whole); err != nil {
		t.Fatal(err)
	}
	settings := new(Settings)
	if err := json.Unmarshal(whole.Apps.HTTP.Servers["srv0"].Routes[0].HandlersRaw[0], settings); err != nil {
		t.Fatal(err)
	}
	return settings
}

func writeSecretFile(t *testing.T, name, content string) {
	t.Helper()
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestPrepareResolvesTheStore(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("STORE", "from-env")
	const second = config.Duration(time.Second)
	for body, want := range map[string]Store{
		"":                                  {Bolt: filepath.Join(caddy.AppDataDir(), "agent_auth", "agent_auth.db"), MaxStaleness: second},
		"store bolt a/../{env.STORE}.db":    {Bolt: filepath.Join(dir, "from-env.db"), MaxStaleness: second},
		"store postgres dbname={env.STORE}": {Postgres: "dbname=from-env", MaxStaleness: second},
	} {
		settings := settingsOf(t, body)
		if err := settings.prepare(); err != nil || settings.Store != want {
			t.Errorf("%q: got %+v, %v; want %+v", body, settings.Store, err, want)
		}
	}
}

func TestSecretsSurviveCaddysShorthands(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	writeSecretFile(t, "token", "s3cret\n")
	writeSecretFile(t, "token.txt", "s3cret\n")
	for written, want := range map[string]string{
		"{file.token}":               "s3cret",
		"{file.token.txt}":           "s3cret",
		"{file." + dir + "/token}":   "s3cret",
		`a\{host\}b{c}\{file.token}`: "a{host}b{c}{file.token}",
	} {
		settings := settingsOf(t, "client app `"+written+"`")
		if err := settings.prepare(); err != nil || settings.Clients[0].Secret != want {
			t.Errorf("%s: got %q, %v; want %q", written, settings.Clients[0].Secret, err, want)
		}
	}
}

func TestMistakesAtLoadNameTheirLine(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("EMPTY", "")
	for body, want := range map[string]string{
		"client app {env.EMPTY}":          `Caddyfile:3: client app: the environment variable "EMPTY"`,
		"\nstore postgres {file.missing}": "Caddyfile:4: store: cannot read the secret: open missing",
		"store bolt {env.EMPTY}":          "Caddyfile:3: store: the environment",
		"mail smtp smtp://m.example {\nusername u\npassword {env.EMPTY}\n}": "Caddyfile:5: mail password: ",
		"users http http://app/{email} {\nheader X-Key {env.EMPTY}\n}":      "Caddyfile:4: users header X-Key: ",
	} {
		settings := settingsOf(t, body)
		if err := settings.locate(settings.prepare()); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v; want %q", body, err, want)
		}
	}
}

func TestLocate(t *testing.T) {
	settings := settingsOf(t, "auth_md a.md\nusers file u.csv\nheader X-A a\ncredential X-B b\nbasic_auth u p\nmail dir m")
	cause := errors.New("broken")
	for option, prefix := range map[string]string{
		"auth_md": "Caddyfile:3: ", "users": "Caddyfile:4: ", "users file": "Caddyfile:4: ", "header X-A": "Caddyfile:5: ",
		"credential X-B": "Caddyfile:6: ", "basic_auth": "Caddyfile:7: ", "mail": "Caddyfile:8: ", "store": "", "header X-C": "",
	} {
		err := settings.locate(&config.Error{Option: option, Err: cause})
		if want := prefix + option + ": broken"; err.Error() != want || !errors.Is(err, cause) {
			t.Errorf("got %v; want %s", err, want)
		}
	}
	if err := settings.locate(nil); err != nil {
		t.Errorf("no error became %v", err)
	}
}

func TestStoreMistakesInJSON(t *testing.T) {
	for want, store := range map[string]Store{
		"keep one":                 {Bolt: "a", Postgres: "b"},
		"only applies to postgres": {MaxStaleness: config.Duration(time.Second)},
	} {
		settings := settingsOf(t, "")
		settings.Store = store
		if err := settings.prepare(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v; want %q", store, err, want)
		}
	}
}

func TestSecretFiles(t *testing.T) {
	t.Chdir(t.TempDir())
	largest := strings.Repeat("x", maxSecretFileBytes)
	for i, test := range []struct{ content, want, wantErr string }{
		{content: "key", want: "key"},
		{content: "key\n", want: "key"},
		{content: "\ufeffkey\r\n", want: "key"},
		{content: " key \n\n", want: " key \n"},
		{content: largest, want: largest},
		{content: largest + "x", wantErr: "larger than 1 MiB"},
		{content: "\r\n", wantErr: "is empty"},
		{content: "\xff\xfek\x00", wantErr: "UTF-16"},
	} {
		writeSecretFile(t, "secret", test.content)
		got, err := lookupSecret("file.secret")
		if got != test.want || (err == nil) != (test.wantErr == "") || err != nil && !strings.Contains(err.Error(), test.wantErr) {
			t.Errorf("case %d: got %.20q, %v", i, got, err)
		}
	}
	if _, err := lookupSecret("file.."); err == nil || !strings.Contains(err.Error(), "cannot read") {
		t.Errorf("a folder: got %v", err)
	}
}
