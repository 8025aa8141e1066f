package main

import (
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	shortTurn = 2 * wrkTick
	// profiledTime is how much one CPU profile covers.
	profiledTime = 10 * time.Second
)

// trial is one side of a comparison.
type trial struct {
	name     string
	turn     func() (sample, error)
	profiled *caddy // nil if -profile should pass it over
}

// sample is what one turn measured.
type sample struct {
	count          int // of requests or other operations
	elapsed        time.Duration
	p50, p99       time.Duration
	cpu, clientCPU time.Duration
	peakHeap       float64
}

// series is a trial's samples, one for each round.
type series struct {
	name    string
	samples []sample
}

// measure runs the rounds, and then takes the profiles, which a job names.
func (b *bench) measure(job string, trials []trial) ([]series, error) {
	log.Printf("measuring %s", job)
	all, err := interleave(trials, b.rounds)
	if err != nil {
		return nil, err
	}
	for _, t := range trials {
		if b.profile != "" && t.profiled != nil {
			if err := b.writeProfile(job, t); err != nil {
				return nil, fmt.Errorf("profiling %s: %w", t.name, err)
			}
		}
	}
	return all, nil
}

// interleave gives each trial a turn in each round. The order is random, since a
// turn bears what the one before left to do. One more round comes first, to warm up.
func interleave(trials []trial, rounds int) ([]series, error) {
	all := make([]series, len(trials))
	for round := range rounds + 1 {
		for _, i := range rand.Perm(len(trials)) {
			s, err := trials[i].turn()
			if err != nil {
				return nil, fmt.Errorf("%s: %w", trials[i].name, err)
			}
			if round > 0 {
				all[i] = series{trials[i].name, append(all[i].samples, s)}
			}
		}
	}
	return all, nil
}

var betweenWords = regexp.MustCompile(`\W+`)

func (b *bench) writeProfile(job string, t trial) error {
	var profiler errgroup.Group
	profiler.Go(func() error {
		path := fmt.Sprintf("/debug/pprof/profile?seconds=%.0f", profiledTime.Seconds())
		profile, err := get(b.ctx, t.profiled.adminURL(path))
		if err != nil {
			return err
		}
		name := betweenWords.ReplaceAllString(strings.ReplaceAll(job+" "+t.name, ",", ""), "-")
		return os.WriteFile(filepath.Join(b.profile, name+".pprof"), profile, 0o644)
	})
	for began := time.Now(); time.Since(began) < profiledTime; {
		if _, err := t.turn(); err != nil {
			return err
		}
	}
	return profiler.Wait()
}

// timed is a turn of one operation.
func timed(operation func() error) (sample, error) {
	began := time.Now()
	err := operation()
	return sample{count: 1, elapsed: time.Since(began)}, err
}
