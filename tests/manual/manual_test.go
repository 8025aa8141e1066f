// Package manual holds the README and the docs to what they say.
package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

// fenced returns a page's code blocks in one language.
func fenced(page, language string) (blocks []string) {
	for _, match := range regexp.MustCompile("(?ms)^```"+language+"\n(.*?)^```$").FindAllStringSubmatch(page, -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

func pages(t *testing.T) []string {
	paths, err := filepath.Glob(filepath.Join(harness.Root(t), "docs", "*.md"))
	must(t, err)
	return append(paths, filepath.Join(harness.Root(t), "README.md"))
}

// isolated returns an environment in which Caddy touches nothing of the user's.
func isolated(t *testing.T) []string {
	dir := t.TempDir()
	return append(os.Environ(), "XDG_DATA_HOME="+dir, "XDG_CONFIG_HOME="+dir)
}

func TestEveryCaddyfileValidates(t *testing.T) {
	caddyfiles := map[string][]string{"Caddyfile.example": {read(t, filepath.Join(harness.Root(t), "Caddyfile.example"))}}
	for _, path := range pages(t) {
		caddyfiles[filepath.Base(path)] = fenced(read(t, path), "caddyfile")
	}
	if len(caddyfiles["README.md"]) == 0 {
		t.Fatal("found no Caddyfile in the README")
	}
	for name, texts := range caddyfiles {
		for _, text := range texts {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				dir := t.TempDir()
				must(t, os.CopyFS(dir, os.DirFS(filepath.Join(harness.Root(t), "docs", "recipes")))) // their users files
				description := read(t, filepath.Join(harness.Root(t), "openapi.example.yaml"))
				for _, name := range regexp.MustCompile(`(?m)^\s*openapi ([\w.-]+)`).FindAllStringSubmatch(text, -1) {
					must(t, os.WriteFile(filepath.Join(dir, name[1]), []byte(description), 0o600))
				}
				must(t, os.WriteFile(filepath.Join(dir, "Caddyfile"), []byte(text), 0o600))
				validate := exec.Command(harness.Binary(t), "validate", "--config", "Caddyfile")
				validate.Dir, validate.Env = dir, isolated(t)
				for _, name := range regexp.MustCompile(`\{env\.(\w+)\}`).FindAllStringSubmatch(text, -1) {
					validate.Env = append(validate.Env, name[1]+"=a-secret-that-is-long-enough-for-any-option")
				}
				if output, err := validate.CombinedOutput(); err != nil {
					t.Errorf("%s\n%s", text, output)
				}
			})
		}
	}
}

func TestREADMEListsEveryPage(t *testing.T) {
	_, table, _ := strings.Cut(read(t, filepath.Join(harness.Root(t), "README.md")), "\n## Manual\n")
	for _, page := range pages(t) {
		if name := filepath.Base(page); name != "README.md" && !strings.Contains(table, "](docs/"+name+")") {
			t.Errorf("the README's table lacks %s", name)
		}
	}
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`)
	heading, punctuation := regexp.MustCompile(`(?m)^#+ (.+)$`), regexp.MustCompile(`[^\w -]`)
	for _, page := range pages(t) {
		for _, match := range link.FindAllStringSubmatch(read(t, page), -1) {
			target := page
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(page), match[1])
			}
			_, err := os.Stat(target)
			found := err == nil && match[2] == ""
			if err == nil && !found {
				for _, title := range heading.FindAllStringSubmatch(read(t, target), -1) {
					found = found || match[2] == strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(title[1]), ""), " ", "-")
				}
			}
			if !found {
				t.Errorf("%s: %s leads nowhere", filepath.Base(page), match[0][1:])
			}
		}
	}
}
