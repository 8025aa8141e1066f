package harness

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// patience bounds every wait. It is long because only a failing test sits it
// out, and a loaded machine must not fail a good one.
const patience = 45 * time.Second

// run holds what outlives single tests.
var run struct {
	dir    string
	failed atomic.Bool

	mu       sync.Mutex // guards cleanups
	cleanups []func()
}

// Main runs the tests, ends what they shared, and returns the exit code.
func Main(m *testing.M) int {
	// Tests mostly wait, so more of them run at once than there are cores. A
	// -parallel flag is parsed later, and wins.
	_ = flag.Set("test.parallel", strconv.Itoa(max(4, runtime.GOMAXPROCS(0))))

	var err error
	if run.dir, err = os.MkdirTemp("", "agent-auth-tests-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(run.dir)

	code := m.Run()
	for _, cleanup := range slices.Backward(run.cleanups) {
		cleanup()
	}
	if run.failed.Load() {
		return 1
	}
	return code
}

// wholeRun lends a test's identity to something that lasts until Main ends.
type wholeRun struct{ testing.TB }

func (wholeRun) Cleanup(cleanup func()) {
	run.mu.Lock()
	defer run.mu.Unlock()
	run.cleanups = append(run.cleanups, cleanup)
}

func (w wholeRun) TempDir() string {
	dir, err := os.MkdirTemp(run.dir, "shared-")
	check(w, err)
	return dir
}

func (wholeRun) Errorf(format string, args ...any) {
	run.failed.Store(true)
	fmt.Fprintf(os.Stderr, "FAIL: "+format+"\n", args...)
}

func (w wholeRun) Error(args ...any) { w.Errorf("%s", fmt.Sprint(args...)) }

func (wholeRun) Failed() bool { return false }

var root = sync.OnceValues(func() (string, error) {
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	return filepath.Dir(strings.TrimSpace(string(goMod))), err
})

// Root returns the checkout's folder.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := root()
	check(t, err)
	return dir
}

var binary = sync.OnceValues(func() (string, error) {
	if prebuilt := os.Getenv("AGENT_AUTH_CADDY"); prebuilt != "" {
		return filepath.Abs(prebuilt)
	}
	dir, err := root()
	if err != nil {
		return "", err
	}
	path := filepath.Join(run.dir, "caddy")
	if output, err := exec.Command(filepath.Join(dir, "xcaddy.sh"), "--output", path).CombinedOutput(); err != nil {
		return "", fmt.Errorf("xcaddy.sh: %w\n%s", err, output)
	}
	return path, nil
})

// Binary returns the path of the Caddy under test, and builds it on first use.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := binary()
	check(t, err)
	return path
}

// Eventually waits until done reports true. The failure says what was awaited.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := 5 * time.Millisecond; !done(); pause = min(2*pause, 100*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v in vain for %s", patience, what)
		}
		time.Sleep(pause)
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// ReadText returns a file's content.
func ReadText(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	check(t, err)
	return string(content)
}
