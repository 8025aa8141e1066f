// Bench measures what the gateway costs, beside bare Caddy and other ways to
// authenticate, and prints Markdown tables:
//
//	go run ./tests/bench
//
// It needs Linux, wrk, nginx and PostgreSQL, keeps all load on loopback, and
// fails on any wrong answer. A machine's speed drifts, so contenders take turns
// in short rounds, and each ratio compares two turns of one round. Compare
// ratios; the absolute figures of two runs say little.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	allCases       = "proxy,large,flood,register,refresh,tools"
	maxRounds      = 100
	maxShortRounds = 10_000
)

var cases = map[string]func(*bench) error{
	"proxy": proxyCase, "large": largeCase, "flood": floodCase, "register": registerCase,
	"refresh": refreshCase, "tools": toolsCase,
}

type options struct {
	caddy       string
	cases       []string
	rounds      int
	shortRounds int
	duration    time.Duration
	large       int
	keep        string
	chart       string
	profile     string
}

func main() {
	log.SetFlags(log.Ltime)
	opts, err := parseFlags()
	if err == nil {
		err = run(opts)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func parseFlags() (o options, err error) {
	names := flag.String("cases", allCases, "the cases to run, separated by commas")
	flag.StringVar(&o.caddy, "caddy", "", "a Caddy `binary` with the module (default: build one with xcaddy.sh)")
	flag.IntVar(&o.rounds, "rounds", 15, "measured rounds, which follow one that warms up")
	flag.DurationVar(&o.duration, "duration", time.Second, "a contender's turn in a round, in steps of "+wrkTick.String())
	flag.IntVar(&o.shortRounds, "short-rounds", 300, "rounds in the comparisons with bare Caddy, where a turn takes "+shortTurn.String())
	flag.IntVar(&o.large, "large", 1_000_000, "registrations in the large store; the one beside it holds a tenth")
	flag.StringVar(&o.keep, "keep", "", "a `directory` that keeps seeded stores and oauth2-proxy between runs")
	flag.StringVar(&o.chart, "chart", "", "write the shares of bare Caddy's throughput to this SVG `file`")
	flag.StringVar(&o.profile, "profile", "", "write the gateway's CPU profiles, from unmeasured turns, to this `directory`")
	flag.Parse()
	o.cases = strings.Split(*names, ",")
	return o, o.validate()
}

func (o options) validate() error {
	switch {
	case runtime.GOOS != "linux":
		return errors.New("the benchmark reads /proc, so it runs only on Linux")
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q; choose cases with -cases", flag.Arg(0))
	case slices.ContainsFunc(o.cases, func(name string) bool { return cases[name] == nil }):
		return errors.New("-cases takes some of " + allCases)
	case o.rounds < 1 || o.rounds > maxRounds:
		return fmt.Errorf("-rounds takes 1 to %d", maxRounds)
	case o.shortRounds < 1 || o.shortRounds > maxShortRounds:
		return fmt.Errorf("-short-rounds takes 1 to %d", maxShortRounds)
	case o.duration < wrkTick || o.duration > time.Minute || o.duration%wrkTick != 0:
		return fmt.Errorf("-duration takes steps of %s, up to 1m", wrkTick)
	case o.large < 10*liveTokens || o.large > maxAgents:
		return fmt.Errorf("-large takes %d to %d", 10*liveTokens, maxAgents)
	case o.chart != "" && !slices.Contains(o.cases, "proxy") && !slices.Contains(o.cases, "large"):
		return errors.New("-chart needs the proxy or the large case")
	}
	return nil
}

func run(opts options) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	scratch, err := os.MkdirTemp("", "agent-auth-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	if err := opts.prepare(ctx, scratch); err != nil {
		return err
	}
	if err := printSetting(ctx, opts, scratch); err != nil {
		return err
	}
	var shares chart
	for _, name := range opts.cases {
		log.Printf("case %s", name)
		b := &bench{options: opts, ctx: ctx, shares: &shares}
		if err := b.run(scratch, cases[name]); err != nil {
			return fmt.Errorf("case %s: %w", name, err)
		}
	}
	if opts.chart == "" {
		return nil
	}
	return os.WriteFile(opts.chart, shares.svg(), 0o644)
}
