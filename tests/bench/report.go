package main

import (
	"fmt"
	"strconv"
	"strings"
)

// table is rows of Markdown, the headings first.
type table [][]string

func (t *table) add(cells ...string) { *t = append(*t, cells) }

func (t table) print(title, note string) {
	fmt.Printf("### %s\n\n%s\n\n", title, note)
	for i, row := range t {
		fmt.Printf("| %s |\n", strings.Join(row, " | "))
		if i == 0 {
			fmt.Printf("|%s\n", strings.Repeat("---|", len(row)))
		}
	}
	fmt.Println()
}

// loadTable sets each series against the first, which is bare Caddy's.
func loadTable(all []series) table {
	t := table{{"Contender", "Requests/s", "Share of bare", "p99, ms", "CPU, µs a request", "wrk's CPU, µs a request"}}
	for _, s := range all {
		t.add(s.name, s.of(perSecond).String(), s.against(all[0], perSecond).String(),
			s.of(p99Millis).String(), s.of(cpuMicros).String(), s.of(clientMicros).String())
	}
	return t
}

// String gives the median, and in brackets its confidence interval.
func (v values) String() string {
	s := v.spread()
	return fmt.Sprintf("%s (%s–%s)", rounded(s.median), rounded(s.low), rounded(s.high))
}

func rounded(value float64) string {
	switch {
	case value < 10:
		return fmt.Sprintf("%.2f", value)
	case value < 100:
		return fmt.Sprintf("%.1f", value)
	}
	return grouped(value)
}

// grouped writes a whole number with commas between the thousands.
func grouped(value float64) string {
	digits := strconv.FormatFloat(value, 'f', 0, 64)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
