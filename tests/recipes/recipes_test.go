// Package recipes runs the files in docs/recipes, as they are, in front of real
// applications from Debian.
package recipes

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// The people in docs/recipes/users.csv.
const (
	ada   = "ada@example.com"
	grace = "grace@example.com"

	adaPassword = "example-password-1"
	adaKey      = "example-key-1"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

func recipePath(t *testing.T, name string) string {
	return filepath.Join(harness.Root(t), "docs", "recipes", name)
}

func freeAddress(t *testing.T) string { return fmt.Sprintf("127.0.0.1:%d", harness.FreePort(t)) }

var globalOptions = regexp.MustCompile(`(?ms)^\{\n.*?^\}\n`)

func recipeSites(t *testing.T, name string) string {
	return globalOptions.ReplaceAllString(read(t, recipePath(t, name)), "")
}

// startRecipe runs a recipe under the harness's global options, which keep Caddy
// on loopback. Further NAME=value pairs win over the usual ones.
func startRecipe(t *testing.T, name, upstream string, env ...string) *harness.Gateway {
	return harness.Start(t, harness.Config{
		Sites: recipeSites(t, name),
		Env:   append([]string{"UPSTREAM=" + upstream, "USERS=" + recipePath(t, "users.csv")}, env...),
	})
}

func bearer(token string) string { return "Authorization: Bearer " + token }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

// wantHolds checks whether a text holds a part.
func wantHolds(t *testing.T, text, part string, want bool) {
	t.Helper()
	if strings.Contains(text, part) != want {
		t.Errorf("want holding %q to be %t for: %.2000s", part, want, text)
	}
}

func TestTheIndexLinksToEveryFile(t *testing.T) {
	t.Parallel()
	index := read(t, filepath.Join(harness.Root(t), "docs", "recipes.md"))
	files, err := os.ReadDir(recipePath(t, ""))
	must(t, err)
	for _, file := range files {
		wantHolds(t, index, "(recipes/"+file.Name()+")", true)
	}
}

func TestRecipesValidateWithOnlyTheirSecrets(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob(recipePath(t, "*.caddyfile"))
	if len(paths) == 0 {
		t.Fatalf("found no recipe: %v", err)
	}
	for _, path := range paths {
		command := exec.Command(harness.Binary(t), "validate", "--adapter", "caddyfile", "--config", path)
		command.Dir, command.Env = recipePath(t, ""), []string{"HOME=" + t.TempDir()}
		for _, secret := range regexp.MustCompile(`\{env\.(\w+)\}`).FindAllStringSubmatch(read(t, path), -1) {
			command.Env = append(command.Env, secret[1]+"=$secret") // A password hash begins with $.
		}
		if output, err := command.CombinedOutput(); err != nil || strings.Contains(string(output), `"level":"warn"`) {
			t.Errorf("%s: want no error and no warning, got %v\n%s", filepath.Base(path), err, output)
		}
	}
}
