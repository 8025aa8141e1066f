package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// clockTick is the unit of times in /proc, whatever the kernel's own tick.
const clockTick = 10 * time.Millisecond

// procStat is what /proc/<pid>/stat says about a process.
type procStat struct {
	pid, parent int
	cpu         time.Duration // user and system, with that of children that have ended
}

func parseProcStat(line string) (procStat, error) {
	// The name, in parentheses, may itself hold spaces and parentheses.
	pid, _, _ := strings.Cut(line, " ")
	fields := strings.Fields(line[strings.LastIndex(line, ")")+1:])
	if len(fields) < 15 {
		return procStat{}, fmt.Errorf("a short line in /proc: %q", line)
	}
	var numbers [6]int
	for i, field := range append([]string{pid, fields[1]}, fields[11:15]...) {
		var err error
		if numbers[i], err = strconv.Atoi(field); err != nil {
			return procStat{}, err
		}
	}
	ticks := numbers[2] + numbers[3] + numbers[4] + numbers[5]
	return procStat{pid: numbers[0], parent: numbers[1], cpu: time.Duration(ticks) * clockTick}, nil
}

// cpuTime returns what some processes and their children have used so far.
func cpuTime(pids []int) (total time.Duration, err error) {
	paths, _ := filepath.Glob("/proc/[0-9]*/stat")
	used := map[int]time.Duration{}
	for _, path := range paths {
		line, err := os.ReadFile(path)
		if err != nil {
			continue // the process has just ended
		}
		stat, err := parseProcStat(string(line))
		if err != nil {
			return 0, err
		}
		used[stat.pid] += stat.cpu
		used[stat.parent] += stat.cpu
	}
	for _, pid := range pids {
		cpu, running := used[pid]
		if !running {
			return 0, fmt.Errorf("process %d has ended", pid)
		}
		total += cpu
	}
	return total, nil
}

// cpuDuring returns what some processes use while work runs.
func cpuDuring(pids []int, work func() error) (time.Duration, error) {
	before, err := cpuTime(pids)
	if err != nil {
		return 0, err
	}
	if err := work(); err != nil {
		return 0, err
	}
	after, err := cpuTime(pids)
	return after - before, err
}
