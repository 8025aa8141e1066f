package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

const (
	patience     = time.Minute
	pollInterval = 2 * time.Millisecond
	logTail      = 2000
)

// process is a server that the benchmark started.
type process struct {
	cmd     *exec.Cmd
	started time.Time
	logFile string
	exited  chan struct{}
}

// start passes on none of our environment, where a proxy setting could send
// requests off loopback, and Caddy would find the user's own files.
func (b *bench) start(program string, args ...string) (*process, error) {
	logFile, err := os.CreateTemp(b.dir, "*.log")
	if err != nil {
		return nil, err
	}
	defer logFile.Close()
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env, cmd.SysProcAttr = b.dir, []string{"HOME=" + b.dir}, diesWithUs()
	cmd.Stdout, cmd.Stderr = logFile, logFile
	p := &process{cmd: cmd, started: time.Now(), logFile: logFile.Name(), exited: make(chan struct{})}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = cmd.Wait() // the log says why
		close(p.exited)
	}()
	b.atEnd(p.stop)
	return p, nil
}

func (p *process) pid() int { return p.cmd.Process.Pid }

func (p *process) stop() {
	_ = p.cmd.Process.Kill() // fails only if it has ended
	<-p.exited
}

func (p *process) log() string {
	text, _ := os.ReadFile(p.logFile)
	return string(text)
}

// explain adds the end of the log to an error.
func (p *process) explain(err error) error {
	text := p.log()
	return fmt.Errorf("%w\nthe log of %s ends:\n%s", err, filepath.Base(p.cmd.Path), text[max(0, len(text)-logTail):])
}

// await calls check until it succeeds, the process ends or patience runs out.
func (b *bench) await(p *process, check func() error) error {
	deadline := time.After(patience)
	for {
		err := check()
		if err == nil {
			return nil
		}
		select {
		case <-b.ctx.Done():
			return b.ctx.Err()
		case <-p.exited:
			return p.explain(fmt.Errorf("the process ended: %w", err))
		case <-deadline:
			return p.explain(fmt.Errorf("after %s: %w", patience, err))
		case <-time.After(pollInterval):
		}
	}
}

func (b *bench) awaitListener(p *process, address string) error {
	return b.await(p, func() error {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// chooseFree sets each address to a different free port on loopback.
func chooseFree(addresses ...*string) error {
	for _, address := range addresses {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		defer listener.Close()
		*address = listener.Addr().String()
	}
	return nil
}
