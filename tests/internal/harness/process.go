package harness

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

const readyMessage = "serving initial configuration"

type process struct {
	*os.Process
	exited chan struct{}
}

// Launch starts a gateway that is not running, and waits until it serves.
func (g *Gateway) Launch(t testing.TB) {
	t.Helper()
	check(t, g.TryLaunch(t))
}

// TryLaunch is Launch for a Caddy that may exit instead. The error is its log.
func (g *Gateway) TryLaunch(t testing.TB) error {
	t.Helper()
	log, err := os.OpenFile(filepath.Join(g.Dir, logFile), os.O_WRONLY|os.O_APPEND, 0)
	check(t, err)
	defer log.Close()
	earlier := len(g.Log(t))

	command := g.Command(context.Background(), t, "run", "--config", "Caddyfile")
	command.Stdout, command.Stderr = log, log
	check(t, command.Start())
	exited := make(chan struct{})
	g.process = &process{command.Process, exited}
	go func() {
		_ = command.Wait() // the log says more than the exit status
		close(exited)
	}()

	Eventually(t, "Caddy to start", func() bool {
		select {
		case <-exited:
			g.process, err = nil, errors.New("caddy exited:\n"+g.Log(t)[earlier:])
			return true
		default:
			return strings.Contains(g.Log(t)[earlier:], readyMessage)
		}
	})
	return err
}

// Stop ends the process as a service manager would, if it runs.
func (g *Gateway) Stop(t testing.TB) { g.end(t, syscall.SIGTERM) }

// Kill ends the process as kill -9 does.
func (g *Gateway) Kill(t testing.TB) { g.end(t, syscall.SIGKILL) }

// Restart is Stop and Launch. Ports, folders and the store stay.
func (g *Gateway) Restart(t testing.TB) {
	t.Helper()
	g.Stop(t)
	g.Launch(t)
}

// PID returns the id of the running process.
func (g *Gateway) PID() int { return g.process.Pid }

func (g *Gateway) end(t testing.TB, signal syscall.Signal) {
	if g.process == nil {
		return
	}
	g.transport.CloseIdleConnections()
	if err := g.process.Signal(signal); err != nil {
		t.Errorf("Caddy had ended by itself: %v", err)
	}
	select {
	case <-g.process.exited:
	case <-time.After(patience):
		t.Errorf("Caddy still ran %v after it was told to stop", patience)
		_ = g.process.Kill()
		<-g.process.exited
	}
	g.process = nil
	g.transport.CloseIdleConnections()
}

// Command prepares the binary to run in the node's folder and environment,
// where CADDY_ADMIN names this node.
func (g *Gateway) Command(ctx context.Context, t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	command := exec.CommandContext(ctx, Binary(t), args...)
	command.Dir, command.Env, command.SysProcAttr = g.Dir, g.env, diesWithTests()
	return command
}

// Result is how a command ended.
type Result struct {
	Stdout   string
	Stderr   string
	ExitCode int
}

// CLI runs [Gateway.Command] to its end.
func (g *Gateway) CLI(t testing.TB, args ...string) Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var stdout, stderr strings.Builder
	command := g.Command(ctx, t, args...)
	command.Stdout, command.Stderr = &stdout, &stderr
	if err := command.Run(); err != nil && command.ProcessState.ExitCode() < 0 {
		t.Fatalf("caddy %s: %v\n%s", strings.Join(args, " "), err, &stderr)
	}
	checkForCrash(t, stderr.String())
	return Result{stdout.String(), stderr.String(), command.ProcessState.ExitCode()}
}

// Validate runs caddy validate on another configuration.
func (g *Gateway) Validate(t testing.TB, config Config) Result {
	t.Helper()
	file, err := os.CreateTemp(g.Dir, "Caddyfile.")
	check(t, err)
	_, err = file.WriteString(config.Caddyfile())
	check(t, errors.Join(err, file.Close()))
	return g.CLI(t, "validate", "--adapter", "caddyfile", "--config", file.Name())
}
