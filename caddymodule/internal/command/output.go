package command

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"
)

// A table aligns this many rows at a time, so that a long one needs no memory.
const rowsPerBlock = 5000

// printable spells out every character that could steer a terminal. The
// spelling is JSON's, so it can be applied to encoded JSON too.
func printable(text string) string {
	var safe strings.Builder
	for _, c := range text {
		if unicode.IsGraphic(c) {
			safe.WriteRune(c)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, c) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	return safe.String()
}

// printer returns a function that prints an object as JSON or, without --json,
// hands it to plain.
func printer[T any](c *client, plain func(T)) func(T) {
	if !c.json {
		return plain
	}
	return func(object T) {
		encoded, _ := json.Marshal(object) // plain structs always encode
		fmt.Println(printable(string(encoded)))
	}
}

func say(format string, args ...any) { fmt.Println(printable(fmt.Sprintf(format, args...))) }

type table struct {
	writer *tabwriter.Writer
	rows   int
}

func newTable() *table { return &table{writer: tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)} }

func (t *table) row(cells ...string) {
	for i, cell := range cells {
		cells[i] = cmp.Or(printable(cell), "-")
	}
	fmt.Fprintln(t.writer, strings.Join(cells, "\t"))
	if t.rows++; t.rows%rowsPerBlock == 0 {
		t.flush()
	}
}

// field adds a named value, unless it is empty.
func (t *table) field(name, value string) {
	if value != "" {
		t.row(name+":", value)
	}
}

func (t *table) flush() { _ = t.writer.Flush() }

func when(at time.Time) string {
	if at.IsZero() {
		return ""
	}
	return at.UTC().Format(time.RFC3339)
}

// progress reports once a second, so that short work says nothing.
type progress struct{ last time.Time }

func newProgress() *progress { return &progress{time.Now()} }

func (p *progress) report(format string, args ...any) {
	if time.Since(p.last) >= time.Second {
		p.last = time.Now()
		fmt.Fprintf(os.Stderr, format+"\n", args...)
	}
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
