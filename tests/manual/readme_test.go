package manual

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// trial is a fresh copy of the project, in which only the trial's ports differ.
type trial struct {
	dir                   string
	env                   []string
	gatewayAt, providerAt string
}

func newTrial(t *testing.T) *trial {
	harness.NeedApplication(t, "curl", "--version")
	root, dir := harness.Root(t), t.TempDir()
	entries, err := os.ReadDir(root)
	must(t, err)
	for _, entry := range entries {
		if name := entry.Name(); name[0] != '.' && name != "trial" && name != "caddy" {
			run(t, root, "cp", "-R", name, dir)
		}
	}

	port := func() string { return strconv.Itoa(harness.FreePort(t)) }
	gateway, provider := port(), port()
	ports := strings.NewReplacer(":8080", ":"+gateway, ":8081", ":"+port(), ":9100", ":"+provider)
	for _, name := range []string{"README.md", "Caddyfile.example", "tests/provider/main.go"} {
		path := filepath.Join(dir, name)
		must(t, os.WriteFile(path, []byte(ports.Replace(read(t, path))), 0o600))
	}
	// Go's own settings are below XDG_CONFIG_HOME too, and must stay in force.
	goEnv := strings.TrimSpace(run(t, root, "go", "env", "GOENV"))
	env := append(isolated(t), "GOENV="+goEnv, "CADDY_ADMIN=127.0.0.1:"+port())
	return &trial{dir, env, "127.0.0.1:" + gateway, "127.0.0.1:" + provider}
}

func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	command := exec.Command(program, args...)
	command.Dir = dir
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, output)
	}
	return string(output)
}

func (tr *trial) command(program string, args ...string) *exec.Cmd {
	command := exec.Command(program, args...)
	command.Dir, command.Env = tr.dir, tr.env
	return command
}

// terminal is one shell, so that variables last from command to command.
type terminal struct {
	input  io.Writer
	output *bufio.Reader
}

func (tr *trial) terminal(t *testing.T) terminal {
	shell := tr.command("bash")
	input, err := shell.StdinPipe()
	must(t, err)
	output, err := shell.StdoutPipe()
	must(t, err)
	shell.Stderr = shell.Stdout
	must(t, shell.Start())
	t.Cleanup(func() {
		_ = input.Close()
		_ = shell.Wait() // its status is that of the last command
	})
	return terminal{input, bufio.NewReader(output)}
}

// A step is commands, and then the lines that say what they print.
var stepPattern = regexp.MustCompile(`(?s)(.*?)((?:# → [^\n]*\n)+)`)

func steps(block string) (all []string) { return stepPattern.FindAllString(block, -1) }

func (term terminal) follow(t *testing.T, steps ...string) {
	t.Helper()
	for _, step := range steps {
		_, err := fmt.Fprintf(term.input, "%s\nprintf '\\0'\n", step)
		must(t, err)
		printed, err := term.output.ReadString(0)
		must(t, err)
		for promise := range strings.Lines(stepPattern.FindStringSubmatch(step)[2]) {
			if !strings.Contains(printed, strings.TrimSpace(strings.TrimPrefix(promise, "# →"))) {
				t.Fatalf("%s\nprinted:\n%s", step, printed)
			}
		}
	}
}

func TestWalkThroughWorksAsPrinted(t *testing.T) {
	tr := newTrial(t)
	blocks := fenced(read(t, filepath.Join(tr.dir, "README.md")), "sh")
	if len(blocks) != 6 {
		t.Fatalf("the README has %d shell blocks, and this test knows 6", len(blocks))
	}
	run(t, tr.dir, "./xcaddy.sh") // a cold build takes longer than a start may
	term, claim := tr.terminal(t), steps(blocks[2])

	t.Run("up to the restart", func(t *testing.T) {
		harness.StartApplication(t, tr.command("./xcaddy.sh", "run"), tr.gatewayAt)
		term.follow(t, steps(blocks[0]+blocks[1]+blocks[2])...)
	})
	harness.StartApplication(t, tr.command("./caddy", "run", "--config", "Caddyfile.example"), tr.gatewayAt)
	term.follow(t, claim[len(claim)-1])
	term.follow(t, steps(blocks[3]+blocks[4])...)

	// Built first, since killing `go run` would leave its program running.
	run(t, tr.dir, "go", "build", "-o", "provider", "./tests/provider")
	harness.StartApplication(t, tr.command("./provider"), tr.providerAt)
	term.follow(t, steps(blocks[5])...)
}

func TestXcaddyBuildsFromOutsideTheCheckout(t *testing.T) {
	tr, elsewhere := newTrial(t), t.TempDir()
	readme := read(t, filepath.Join(tr.dir, "README.md"))
	printed := regexp.MustCompile("`xcaddy (build [^`]+)`").FindStringSubmatch(readme)
	if printed == nil {
		t.Fatal("found no xcaddy command in the README")
	}
	xcaddy := filepath.Join(t.TempDir(), "xcaddy")
	run(t, tr.dir, "go", "build", "-o", xcaddy, "github.com/caddyserver/xcaddy/cmd/xcaddy")
	run(t, elsewhere, xcaddy, strings.Fields(strings.Replace(printed[1], "/path/to/checkout", tr.dir, 1))...)

	harness.StartApplication(t, tr.command(filepath.Join(elsewhere, "caddy"), "run", "--config", "Caddyfile.example"), tr.gatewayAt)
	tr.terminal(t).follow(t, steps(fenced(readme, "sh")[1])...)
}
