package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"strings"
)

// printSetting says what the figures were measured on.
func printSetting(ctx context.Context, opts options, scratch string) error {
	caddy, err := output(exec.CommandContext(ctx, opts.caddy, "version"))
	if err != nil {
		return err
	}
	kibibytes, _ := strconv.ParseFloat(fromProc("meminfo", `MemTotal:\s*(\d+)`), 64)
	t := table{{"Setting", "Value"}}
	t.add("processor", fmt.Sprintf("%s, %d logical cores", fromProc("cpuinfo", `model name\s*: (.*)`), runtime.NumCPU()))
	t.add("memory", fmt.Sprintf("%.0f GiB", kibibytes/(1<<20)))
	t.add("system", fmt.Sprintf("Linux %s on %s", fromProc("sys/kernel/osrelease", `([\d.]+)`), runtime.GOARCH))
	t.add("file system of the stores", fromProgram(ctx, `\n(\S+)`, "df", "--output=fstype", scratch))
	t.add("load average before the run", fromProc("loadavg", `(\S+)`))
	t.add("programs", strings.Join([]string{
		"Caddy " + firstMatch(`(\S+)`, caddy), runtime.Version(),
		"nginx " + fromProgram(ctx, `nginx/(\S+)`, nginxProgram(), "-v"),
		"wrk " + fromProgram(ctx, `wrk \D*([\d.]+)`, "wrk", "-v"),
	}, ", "))
	t.add("rounds", fmt.Sprintf("%d of %s a contender, or against bare Caddy %d of %s; wrk has one thread and %d connections",
		opts.rounds, opts.duration, opts.shortRounds, shortTurn, connections))
	t.print("Setting", "A figure is the median of the rounds, with its 95% confidence interval in brackets.")
	return nil
}

func fromProc(name, pattern string) string {
	text, _ := os.ReadFile("/proc/" + name)
	return firstMatch(pattern, string(text))
}

// fromProgram ignores the exit code, since wrk's is 1 after printing its version.
func fromProgram(ctx context.Context, pattern, program string, args ...string) string {
	text, _ := exec.CommandContext(ctx, program, args...).CombinedOutput()
	return firstMatch(pattern, string(text))
}

func firstMatch(pattern, text string) (found string) {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(text); match != nil {
		found = match[1]
	}
	return cmp.Or(found, "unknown")
}
