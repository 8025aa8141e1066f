package recipes

import (
	"crypto/rand"
	"net"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func git(t *testing.T, dir string, args ...string) *exec.Cmd {
	command := program(t, "git", append([]string{"-C", dir, "-c", "user.name=Tester", "-c", "user.email=tester@example.com"}, args...)...)
	command.Env = append(command.Env, "GIT_CONFIG_NOSYSTEM=1", "GIT_TERMINAL_PROMPT=0")
	return command
}

// startFcgiwrap hands it a socket as its input, since it cannot bind a reserved port.
func startFcgiwrap(t *testing.T) (address string) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	want.NoError(t, err)
	defer listener.Close()
	socket, err := listener.File()
	want.NoError(t, err)
	defer socket.Close()
	command := program(t, "/usr/sbin/fcgiwrap")
	command.Stdin = socket
	harness.StartApplication(t, command, listener.Addr().String())
	return listener.Addr().String()
}

func TestRecipeForGit(t *testing.T) {
	heavy(t)
	repositories, work, backend := t.TempDir(), t.TempDir(), startFcgiwrap(t)
	served := filepath.Join(repositories, "plans.git")
	succeeds(t, git(t, repositories, "init", "--bare", "--initial-branch=main", served))
	succeeds(t, git(t, served, "config", "core.logAllRefUpdates", "true"))
	g := startRecipe(t, "git.caddyfile", startNginx(t, "git.conf", "REPOSITORIES", repositories, "BACKEND", backend))
	reader, writer := agentsOf(t, g, ada, "git.read")
	remote := func(user, password string) string { return withLogin(g, user, password) + "/plans.git" }
	// The reflog names the user whom the server let push.
	pushers := func(t *testing.T) string { return succeeds(t, git(t, served, "reflog", "--format=%gn", "main")) }

	t.Run(writerActsAsUser, func(t *testing.T) {
		large := make([]byte, 2<<20) // Past 1 MiB, git sends a push in chunks.
		_, _ = rand.Read(large)
		write(t, work, "large", string(large))
		succeeds(t, git(t, work, "init", "--initial-branch=main"))
		succeeds(t, git(t, work, "add", "large"))
		succeeds(t, git(t, work, "commit", "-m", "First"))
		succeeds(t, git(t, work, "push", remote("grace", writer), "main"))
		want.Equal(t, "who pushed", pushers(t), "ada\n")
	})

	t.Run(readerOnlyReads, func(t *testing.T) {
		for _, version := range []string{"0", "2"} {
			clone := t.TempDir()
			succeeds(t, git(t, clone, "-c", "protocol.version="+version, "clone", remote("agent", reader), "."))
			want.Text(t, "the history", succeeds(t, git(t, clone, "log")), "First")
		}
		succeeds(t, git(t, work, "commit", "--allow-empty", "-m", "Second"))
		fails(t, git(t, work, "push", remote("agent", reader), "main"), "403")
		const push = "Content-Type: application/x-git-receive-pack-request"
		wantRefused(t, g, reader,
			attempt{"POST", "/plans.git/git-receive-pack", "0000", push},
			attempt{"POST", "/plans.git/git-receive-pack?service=git-upload-pack&/git-upload-pack", "0000", push},
			attempt{"POST", "/plans.git/git-upload-pack/../git-receive-pack", "0000", push},
			attempt{"POST", "/plans.git/git-receive-pack%00/git-upload-pack", "0000", push},
			attempt{"GET", "/plans.git/info/refs?service=git-upload-pack&service=git-receive-pack", "", ""},
			attempt{"PUT", "/plans.git/refs/heads/main", "0000", ""})
		want.Equal(t, "who pushed", pushers(t), "ada\n")
	})

	t.Run(nothingOutlives, func(t *testing.T) {
		wantRefused(t, g, writer, append(gets("/plans.git/config", "/htpasswd"), attempt{method: "TRACE", target: "/plans.git/git-receive-pack"})...)
		g.Agent(t).Revoke(writer).OK()
		fails(t, git(t, work, "ls-remote", remote("agent", writer)), "Authentication failed")
	})

	t.Run(peopleGoOn, func(t *testing.T) {
		fails(t, git(t, work, "push", remote("grace", "mistyped"), "main"), "Authentication failed")
		succeeds(t, git(t, work, "push", remote("grace", "example-password-2"), "main"))
		want.Equal(t, "who pushed", pushers(t), "grace\nada\n")
	})
}
