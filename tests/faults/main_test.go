// Package faults shows, on the built binary, that nothing acknowledged is lost
// and that nodes on one database act as one. docs/reliability.md has the results.
//
//	go test ./tests/faults                            # short
//	go test ./tests/faults -v -long -timeout 30m      # long
//	go test ./tests/faults -run TestKill -seed 12345  # the same choices again
//
// A seed fixes what each client does and when faults strike. It cannot fix how
// the processes are scheduled.
package faults

import (
	"flag"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

var (
	long = flag.Bool("long", false, "repeat each fault many more times")
	seed = flag.Uint64("seed", uint64(rand.Uint32()), "the seed of the tests' random choices")
)

func TestMain(m *testing.M) {
	// These tests make load, so fewer run at once than the harness would allow.
	os.Args = append([]string{os.Args[0], "-test.parallel=4"}, os.Args[1:]...)
	flag.Parse()
	fmt.Printf("seed %d (repeat with -seed %[1]d)\n", *seed)
	os.Exit(harness.Main(m))
}

// scaled chooses a number by the length of the run.
func scaled(inShortRun, inLongRun int) int {
	if *long {
		return inLongRun
	}
	return inShortRun
}

// dice is one test's random choices. They do not depend on which other tests run.
type dice struct{ *rand.Rand }

func newDice(t testing.TB) dice {
	name := fnv.New64a()
	name.Write([]byte(t.Name()))
	return dice{rand.New(rand.NewPCG(*seed, name.Sum64()))}
}

// fork returns dice for another goroutine.
func (d dice) fork() dice { return dice{rand.New(rand.NewPCG(d.Uint64(), d.Uint64()))} }

func (d dice) upTo(limit time.Duration) time.Duration { return time.Duration(d.Int64N(int64(limit))) }

func (d dice) bytes(n int) []byte {
	noise := make([]byte, n)
	for i := range noise {
		noise[i] = byte(d.Uint32())
	}
	return noise
}
