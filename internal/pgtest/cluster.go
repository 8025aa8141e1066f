package pgtest

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	startTimeout = time.Minute
	// clusterName is also the name by which a primary knows its standby.
	clusterName = "pgtest"
)

// ErrNotInstalled means that PostgreSQL's server programs were not found.
var ErrNotInstalled = errors.New("PostgreSQL is not installed: no initdb in PATH or /usr/lib/postgresql")

// Cluster is a private PostgreSQL server.
type Cluster struct {
	programs string
	dir      string
	owner    *syscall.SysProcAttr
	address  string
	password string
	settings []string

	mu     sync.Mutex // guards server and exited
	server *os.Process
	exited chan struct{}
}

// Start creates and starts a cluster, which the caller must close. Settings
// have the form name=value. fsync is off unless they say otherwise: commits
// survive [Cluster.Crash] without it, but a benchmark needs fsync=on.
func Start(settings ...string) (*Cluster, error) {
	programs, err := findPrograms()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "pgtest-")
	if err != nil {
		return nil, err
	}
	c := &Cluster{programs: programs, dir: dir, password: rand.Text(), settings: settings}
	if err = c.create(); err == nil {
		err = c.startOnFreePort()
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func findPrograms() (dir string, err error) {
	if initdb, err := exec.LookPath("initdb"); err == nil {
		initdb, err = filepath.EvalSymlinks(initdb)
		return filepath.Dir(initdb), err
	}
	installed, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(installed) == 0 {
		return "", ErrNotInstalled
	}
	return filepath.Dir(installed[len(installed)-1]), nil
}

func (c *Cluster) create() (err error) {
	passwordFile := filepath.Join(c.dir, "password")
	if err := os.WriteFile(passwordFile, []byte(c.password), 0o600); err != nil {
		return err
	}
	if c.owner, err = chooseOwner(c.dir, passwordFile); err != nil {
		return err
	}
	return c.run("initdb", "--username=postgres", "--auth=scram-sha-256", "--pwfile="+passwordFile,
		"--encoding=UTF8", "--locale=C", "--no-sync")
}

// command passes on none of our environment, where PG variables could name
// another cluster.
func (c *Cluster) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(c.programs, program), append([]string{"-D", "data"}, args...)...)
	cmd.Dir, cmd.SysProcAttr = c.dir, c.owner
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "LC_ALL=C"}
	return cmd
}

// startOnFreePort tries again if another process takes the port first.
func (c *Cluster) startOnFreePort() (err error) {
	for range 3 {
		if c.address, err = freeAddress(); err != nil {
			return err
		}
		if err = c.Start(); err == nil {
			return nil
		}
	}
	return err
}

func freeAddress() (string, error) {
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return probe.Addr().String(), probe.Close()
}

// Start starts the server again after [Cluster.Crash], on the same port, and
// waits until it has recovered.
func (c *Cluster) Start() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.server != nil {
		return nil
	}
	host, port, _ := net.SplitHostPort(c.address)
	args := []string{"-h", host, "-p", port}
	for _, setting := range append([]string{
		"unix_socket_directories=", "fsync=off", "max_connections=300", "shared_buffers=32MB", "max_wal_size=128MB",
		"cluster_name=" + clusterName,
	}, c.settings...) {
		args = append(args, "-c", setting)
	}
	log, err := os.Create(filepath.Join(c.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := c.command("postgres", args...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	c.server, c.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait() // the log says why
		close(exited)
	}()
	if err := c.awaitReady(); err != nil {
		output, _ := os.ReadFile(log.Name())
		return errors.Join(fmt.Errorf("%w\n%s", err, output), c.stop())
	}
	return nil
}

// awaitReady reads the server's own status file, as pg_ctl does. A connection
// could reach some other process that took the port.
func (c *Cluster) awaitReady() error {
	deadline := time.After(startTimeout)
	for {
		status, _ := os.ReadFile(filepath.Join(c.dir, "data", "postmaster.pid"))
		if f := strings.Fields(string(status)); len(f) > 0 && f[0] == strconv.Itoa(c.server.Pid) && f[len(f)-1] == "ready" {
			return nil
		}
		select {
		case <-c.exited:
			return errors.New("postgres exited")
		case <-deadline:
			return errors.New("postgres did not become ready")
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// Crash stops the server at once, with no checkpoint and no flush of its log.
func (c *Cluster) Crash() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stop()
}

func (c *Cluster) stop() error {
	if c.server == nil {
		return nil
	}
	if err := c.server.Signal(syscall.SIGQUIT); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	<-c.exited
	c.server = nil
	return nil
}

// Close stops the server and removes its files.
func (c *Cluster) Close() error {
	return errors.Join(c.Crash(), os.RemoveAll(c.dir))
}
