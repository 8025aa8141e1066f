package main

import (
	"bufio"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

const (
	connections = 32
	// wrkTick is how often wrk looks whether it should stop.
	wrkTick = 100 * time.Millisecond
)

//go:embed wrk.lua
var wrkScript string

// wrkResult is the line with which the script ends wrk's output.
type wrkResult struct {
	Requests     int   `json:"requests"`
	Refused      int   `json:"refused"` // with a status from 400 up
	SocketErrors int   `json:"socket_errors"`
	Duration     int64 `json:"duration_us"`
	P50          int64 `json:"p50_us"`
	P99          int64 `json:"p99_us"`

	cpu time.Duration // of wrk itself
}

// wrk sends traffic to an address for one turn.
func (b *bench) wrk(address string, t traffic) (wrkResult, error) {
	script, err := b.writeFile("*.lua", wrkScript)
	if err != nil {
		return wrkResult{}, err
	}
	formats, err := b.writeFile("*.requests", strings.Join(t.formats, "\x00"))
	if err != nil {
		return wrkResult{}, err
	}
	// With a fixed seed, each turn would find the last one's tokens in the cache.
	seed := rand.Int32()
	cmd := exec.CommandContext(b.ctx, "wrk", "--threads", "1", "--connections", strconv.Itoa(connections),
		"--duration", "2m", "--timeout", "10s", "--script", script,
		"http://"+address, "--", formats, strconv.Itoa(t.count), fmt.Sprint(seed))
	printed, err := interruptAfter(cmd, b.duration-wrkTick/2)
	if err != nil {
		return wrkResult{}, err
	}
	result, err := parseWrk(printed)
	result.cpu = cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
	return result, err
}

// interruptAfter ends wrk some time after its script's first line, since its own
// duration is in whole seconds. It returns what wrk printed after that line.
func interruptAfter(cmd *exec.Cmd, duration time.Duration) (string, error) {
	pipe, err := cmd.StdoutPipe()
	if err != nil {
		return "", err
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		return "", err
	}
	lines := bufio.NewReader(pipe)
	first, _ := lines.ReadString('\n') // Wait says why there is none
	interrupt := time.AfterFunc(duration, func() { _ = cmd.Process.Signal(os.Interrupt) })
	defer interrupt.Stop()
	rest, _ := io.ReadAll(lines)
	if err := cmd.Wait(); err != nil {
		return "", fmt.Errorf("wrk: %w\n%s%s", err, first, rest)
	}
	return strings.TrimSpace(string(rest)), nil
}

func parseWrk(printed string) (result wrkResult, err error) {
	last := printed[strings.LastIndex(printed, "\n")+1:]
	switch err := json.Unmarshal([]byte(last), &result); {
	case err != nil:
		return result, fmt.Errorf("wrk printed no result: %w\n%s", err, printed)
	case result.SocketErrors > 0:
		return result, fmt.Errorf("wrk had %d socket errors or timeouts", result.SocketErrors)
	case result.Requests == 0:
		return result, errors.New("wrk got no answer")
	}
	return result, nil
}

func (r wrkResult) sample() sample {
	return sample{
		count: r.Requests, elapsed: time.Duration(r.Duration) * time.Microsecond, clientCPU: r.cpu,
		p50: time.Duration(r.P50) * time.Microsecond, p99: time.Duration(r.P99) * time.Microsecond,
	}
}
