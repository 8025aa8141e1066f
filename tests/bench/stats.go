package main

import (
	"math"
	"slices"
	"time"
)

// figure takes one number from a sample.
type figure func(sample) float64

func perSecond(s sample) float64     { return float64(s.count) / s.elapsed.Seconds() }
func elapsedMillis(s sample) float64 { return millis(s.elapsed) }
func p50Millis(s sample) float64     { return millis(s.p50) }
func p99Millis(s sample) float64     { return millis(s.p99) }
func cpuMicros(s sample) float64     { return 1000 * millis(s.cpu) / float64(s.count) }
func clientMicros(s sample) float64  { return 1000 * millis(s.clientCPU) / float64(s.count) }
func peakMebibytes(s sample) float64 { return mebibytes(s.peakHeap) }

func millis(d time.Duration) float64  { return float64(d) / float64(time.Millisecond) }
func mebibytes(bytes float64) float64 { return bytes / (1 << 20) }

// values is a figure in each round.
type values []float64

func (s series) of(f figure) (v values) {
	for _, one := range s.samples {
		v = append(v, f(one))
	}
	return v
}

// against divides a figure by base's in the same round, which cancels drift.
func (s series) against(base series, f figure) values {
	ratios := s.of(f)
	for round, value := range base.of(f) {
		ratios[round] /= value
	}
	return ratios
}

// spread is the median of some values, and its 95% confidence interval.
type spread struct{ low, median, high float64 }

// spread relies on the count of values below the true median being binomial. Of
// fewer than six values, even the lowest and the highest are less sure.
func (v values) spread() spread {
	sorted, n := slices.Sorted(slices.Values(v)), float64(len(v))
	outside := max(0, int((n+1)/2-1.96*math.Sqrt(n)/2)-1)
	return spread{sorted[outside], v.quantile(0.5), sorted[len(v)-1-outside]}
}

// quantile interpolates between the two nearest values.
func (v values) quantile(q float64) float64 {
	sorted := slices.Sorted(slices.Values(v))
	position := q * float64(len(sorted)-1)
	below := int(position)
	above := min(below+1, len(sorted)-1)
	return sorted[below] + (position-float64(below))*(sorted[above]-sorted[below])
}
