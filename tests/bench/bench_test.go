package main

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

func TestTheIntervalHoldsTheTrueMedianNineteenTimesInTwenty(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, rounds := range []int{7, 15, 40, 300} {
		held, v := 0, make(values, rounds)
		for range 2000 {
			for i := range v {
				v[i] = random.ExpFloat64()
			}
			if s := v.spread(); s.low <= math.Ln2 && math.Ln2 <= s.high {
				held++
			}
		}
		if held < 1880 || held > 1990 {
			t.Errorf("with %d rounds, %d of 2,000 intervals held it", rounds, held)
		}
	}
	if got := (values{100, 1, 3}).spread(); got != (spread{1, 3, 100}) {
		t.Errorf("three values give %v", got)
	}
}

func TestRatiosStayWithinRounds(t *testing.T) {
	var order string
	counting := func(name string, counts ...int) trial {
		return trial{name: name, turn: func() (sample, error) {
			order += name
			return sample{count: counts[strings.Count(order, name)-1], elapsed: time.Second}, nil
		}}
	}
	all, err := interleave([]trial{counting("a", 1, 100, 400), counting("b", 9, 50, 100), counting("c", 9, 9, 9)}, 2)
	if err != nil || len(order) != 9 {
		t.Fatalf("the order is %s, and the error %v", order, err)
	}
	for round := range slices.Chunk([]byte(order), 3) {
		if slices.Sort(round); string(round) != "abc" {
			t.Errorf("in %s, a round lacks a trial", order)
		}
	}
	if got := all[1].against(all[0], perSecond); !slices.Equal(got, values{0.5, 0.25}) {
		t.Errorf("the ratios are %v", []float64(got))
	}
}

func TestParseWrk(t *testing.T) {
	const report = "Running 2s test\nRequests/sec: 1500.00\n"
	got, err := parseWrk(report + `{"requests":3000,"refused":2,"socket_errors":0,"duration_us":2000000,"p50_us":500,"p99_us":4500}`)
	if s := got.sample(); err != nil || got.Refused != 2 || perSecond(s) != 1500 || p50Millis(s) != 0.5 || p99Millis(s) != 4.5 {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, last := range []string{"", `{"requests":0}`, `{"requests":3000,"socket_errors":1}`} {
		if _, err := parseWrk(report + last); err == nil {
			t.Errorf("%q was accepted", last)
		}
	}
}

func TestParseProcStat(t *testing.T) {
	got, err := parseProcStat("41 (a) b (c) S 7 41 41 0 -1 4194304 90 80 70 60 1000 200 30 4 20 0 9 0 5555")
	if want := (procStat{pid: 41, parent: 7, cpu: 12340 * time.Millisecond}); err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestRequestsHaveOneSize(t *testing.T) {
	for _, kind := range []traffic{seededTraffic(maxAgents), unknownTraffic(), jwtTraffic(provider.New(issuer), 3)} {
		request := string(kind.request(agent(kind.count - 1)))
		if len(request) != requestSize || strings.Contains(request, "%") {
			t.Errorf("%d bytes: %q", len(request), request)
		}
	}
}
