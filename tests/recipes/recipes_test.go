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
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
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
	return globalOptions.ReplaceAllString(harness.ReadText(t, recipePath(t, name)), "")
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

// wantHolds checks whether a text holds a part.
func wantHolds(t *testing.T, text, part string, holds bool) {
	t.Helper()
	if strings.Contains(text, part) != holds {
		t.Errorf("want holding %q to be %t for: %.2000s", part, holds, text)
	}
}

func TestTheIndexLinksToEveryFile(t *testing.T) {
	t.Parallel()
	index := harness.ReadText(t, filepath.Join(harness.Root(t), "docs", "recipes.md"))
	files, err := os.ReadDir(recipePath(t, ""))
	want.NoError(t, err)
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
		for _, secret := range regexp.MustCompile(`\{env\.(\w+)\}`).FindAllStringSubmatch(harness.ReadText(t, path), -1) {
			command.Env = append(command.Env, secret[1]+"=$secret") // A password hash begins with $.
		}
		if output, err := command.CombinedOutput(); err != nil || strings.Contains(string(output), `"level":"warn"`) {
			t.Errorf("%s: want no error and no warning, got %v\n%s", filepath.Base(path), err, output)
		}
	}
}
