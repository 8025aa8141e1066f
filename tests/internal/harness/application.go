package harness

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/testenv"
)

// NeedApplication runs a command that succeeds where an application is
// installed. Elsewhere the test is skipped, or fails if AGENT_AUTH_TEST_ALL=1.
func NeedApplication(t testing.TB, program string, args ...string) {
	t.Helper()
	if output, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		testenv.Missing(t, strings.Join(append([]string{program}, args...), " "), fmt.Errorf("%w\n%s", err, output))
	}
}

// StartApplication runs a server until the test ends, and waits until it
// listens at address. A failed test prints the end of its output.
func StartApplication(t testing.TB, command *exec.Cmd, address string) {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "application.log"))
	check(t, err)
	defer log.Close()
	command.Stdout, command.Stderr, command.SysProcAttr = log, log, diesWithTests()
	check(t, command.Start())
	exited := make(chan struct{})
	go func() {
		_ = command.Wait() // the log says more than the exit status
		close(exited)
	}()
	t.Cleanup(func() {
		_ = command.Process.Kill()
		<-exited
		if output, _ := os.ReadFile(log.Name()); t.Failed() {
			t.Logf("the end of the output of %s:\n%s", command.Path, output[max(0, len(output)-shownLog):])
		}
	})

	Eventually(t, command.Path+" to listen", func() bool {
		select {
		case <-exited:
			t.Fatalf("%s exited: %v", command.Path, command.ProcessState)
		default:
		}
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
}
