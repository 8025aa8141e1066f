// Package recipes runs the files in docs/recipes, as they are, in front of real
// applications from Debian.
package recipes

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// The people in docs/recipes/users.csv.
const (
	ada   = "ada@example.com"
	grace = "grace@example.com"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

func recipePath(t *testing.T, name string) string {
	return filepath.Join(harness.Root(t), "docs", "recipes", name)
}

func freeAddress(t *testing.T) string { return fmt.Sprintf("127.0.0.1:%d", harness.FreePort(t)) }

// startRecipe imports the recipe under global options that keep Caddy on loopback.
func startRecipe(t *testing.T, name, upstream string) *harness.Gateway {
	return harness.Start(t, harness.Config{
		Sites: fmt.Sprintf("import %q\n", recipePath(t, name)),
		Env:   []string{"UPSTREAM=" + upstream, "USERS=" + recipePath(t, "users.csv")},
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

func TestManualPrintsEveryRecipeFile(t *testing.T) {
	t.Parallel()
	manual := read(t, filepath.Join(harness.Root(t), "docs", "recipes.md"))
	fences := map[string]string{".caddyfile": "caddyfile", ".csv": "csv", ".py": "python"}
	files, err := os.ReadDir(recipePath(t, ""))
	must(t, err)
	for _, file := range files {
		block := "```" + fences[filepath.Ext(file.Name())] + "\n" + read(t, recipePath(t, file.Name())) + "```\n"
		if !strings.Contains(manual, block) || !strings.Contains(manual, "(recipes/"+file.Name()+")") {
			t.Errorf("docs/recipes.md must link to recipes/%s, and print it as it is", file.Name())
		}
	}
}

func TestRecipesValidateWithNoEnvironment(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"radicale.caddyfile", "django.caddyfile", "nginx.caddyfile"} {
		command := exec.Command(harness.Binary(t), "validate", "--adapter", "caddyfile", "--config", name)
		command.Dir, command.Env = recipePath(t, ""), []string{"HOME=" + t.TempDir()}
		if output, err := command.CombinedOutput(); err != nil || strings.Contains(string(output), `"level":"warn"`) {
			t.Errorf("%s: want no error and no warning, got %v\n%s", name, err, output)
		}
	}
}
