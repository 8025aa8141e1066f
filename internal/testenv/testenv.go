// Package testenv decides what a test does when a program that it needs is missing.
package testenv

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
)

var announced sync.Map // by program

// Missing skips the test, or fails it where AGENT_AUTH_TEST_ALL=1 demands all.
func Missing(t testing.TB, program string, cause error) {
	t.Helper()
	if os.Getenv("AGENT_AUTH_TEST_ALL") == "1" {
		t.Fatalf("%s is missing: %v", program, cause)
	}
	if _, done := announced.LoadOrStore(program, true); !done {
		announce(fmt.Sprintf("SKIP the tests of %s that need %s; tests/run.sh installs it\n",
			strings.TrimSuffix(filepath.Base(os.Args[0]), ".test"), program))
	}
	t.Skipf("%s is missing: %v", program, cause)
}

// announce writes past `go test ./...`, which hides all that a passing package
// prints: to the go command's own error stream, or else to the terminal.
func announce(line string) {
	for _, path := range []string{"/proc/" + strconv.Itoa(os.Getppid()) + "/fd/2", "/dev/tty"} {
		// In a regular file, the go command's next write would land on top of ours.
		if info, err := os.Stat(path); err != nil || info.Mode().IsRegular() {
			continue
		}
		if out, err := os.OpenFile(path, os.O_WRONLY, 0); err == nil {
			_, _ = out.WriteString(line)
			_ = out.Close()
			return
		}
	}
}
