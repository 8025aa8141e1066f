package directory

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
)

const (
	maxAccounts  = 1_000_000
	maxLineBytes = 1 << 20
)

// reformattedNumber is what spreadsheets and data frames make of a numeric id.
// Taken at its word, it would merge people, or give everyone a new id.
var reformattedNumber = regexp.MustCompile(`^\d+(?:[.,]00?|(?:[.,]\d+)?[Ee]\+\d+)$`)

// lineError is a fault of one line, with its cure.
type lineError struct {
	line int
	text string
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %s", e.line, e.text) }

func faultAt(line int, text string) error { return &lineError{line: line, text: text} }

// parser fills a table. A row that names nobody is skipped and reported: that
// shuts out one person at most, while refusing the file would keep everyone in
// who was meant to leave. A row that could be read in two ways refuses the file.
type parser struct {
	*table
	header header

	slots     []int // for each column its index in attributes, or -1
	emailSlot int
	idSlot    int // or -1
}

func parseTable(data []byte) (*table, error) {
	text, encoding, err := decode(data)
	if err != nil {
		return nil, err
	}
	head, err := findHeader(text)
	if err != nil {
		return nil, err
	}
	p := newParser(head, encoding)
	if err := p.checkLines(text); err != nil {
		return nil, err
	}
	if err := p.readRows(text[head.offset:]); err != nil {
		return nil, err
	}
	if strings.HasSuffix(text, "\n") {
		p.unended = ""
	}
	if len(p.rows) == 0 && p.skipped > 0 {
		first := p.firstSkipped[0]
		return nil, faultAt(first.line, "no row is usable, and this is the first: "+first.text)
	}
	return p.table, nil
}

func newParser(head header, encoding string) *parser {
	p := &parser{table: &table{rows: map[string]*row{}, encoding: encoding}, header: head}
	for _, name := range head.columns {
		if name != "" && !slices.Contains(p.attributes, name) {
			p.attributes = append(p.attributes, name)
		}
		p.slots = append(p.slots, slices.Index(p.attributes, name))
	}
	p.emailSlot = slices.Index(p.attributes, emailAttribute)
	p.idSlot = slices.Index(p.attributes, idAttribute)
	return p
}

// checkLines also reports the people whom sorting has moved above the header.
func (p *parser) checkLines(text string) error {
	number := 0
	for line := range strings.Lines(text) {
		number++
		if len(line) > maxLineBytes {
			return faultAt(number, "the line is longer than 1 MiB; put each person on a line of their own")
		}
		if number < p.header.line && strings.Contains(line, "@") {
			p.skip(number, "it stands above the header; if it is a person, move it below")
		}
	}
	return nil
}

// readRows reads text, which begins with the header.
func (p *parser) readRows(text string) error {
	reader := newReader(text, p.header.separator)
	reader.ReuseRecord = true
	linesAbove := p.header.line - 1
	for {
		nextRow := strings.TrimLeft(text[reader.InputOffset():], "\n")
		commented := strings.HasPrefix(strings.TrimLeft(nextRow, " "), "#")
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if failure, ok := errors.AsType[*csv.ParseError](err); ok {
			return faultAt(linesAbove+failure.StartLine,
				`a quotation mark is out of place or left open; put the whole value in quotes and double each one inside it, as in "5"" disk"`)
		}
		if err != nil {
			return err
		}
		line, _ := reader.FieldPos(0)
		if err := p.readRow(linesAbove+line, cells, commented); err != nil {
			return err
		}
	}
}

func (p *parser) readRow(line int, cells []string, commented bool) error {
	for i, cell := range cells {
		cells[i] = strings.TrimFunc(cell, isBlank)
	}
	cells = withoutEmptyTail(cells)
	switch {
	case len(cells) == 0, line == p.header.line, p.repeatsHeader(cells):
		return nil
	case commented:
		// Read as data, a row that was commented out would keep its access.
		p.skip(line, "it begins with #, as a comment does; if it is a person, put the first value in quotes")
		return nil
	case len(cells) > len(p.slots):
		return faultAt(line, fmt.Sprintf("the row has %d values, but the header on line %d names %d; "+
			"name every column, and put values that hold %q in quotes", len(cells), p.header.line, len(p.slots), p.header.separator))
	}
	values, err := p.values(line, cells)
	if err != nil {
		return err
	}
	email, err := address.Normalize(values[p.emailSlot])
	switch {
	case err == nil:
		values[p.emailSlot], p.unended = email, email
		return p.add(email, &row{line: line, values: withoutEmptyTail(values)})
	case slices.Contains(columnNames(cells), emailAttribute) && !slices.ContainsFunc(cells, holdsAt):
		return faultAt(line, fmt.Sprintf("this looks like a header, but differs from the one on line %d; keep only one", p.header.line))
	default:
		p.skip(line, err.Error()+"; write one plain address, such as ada@example.com, in the email column")
		return nil
	}
}

// repeatsHeader finds the copies of the header in exports that were joined.
func (p *parser) repeatsHeader(cells []string) bool {
	return !slices.ContainsFunc(cells, holdsAt) && slices.Equal(columnNames(cells), p.header.columns)
}

func holdsAt(cell string) bool { return strings.Contains(cell, "@") }

// values merges the columns that share a name.
func (p *parser) values(line int, cells []string) ([]string, error) {
	values := make([]string, max(p.emailSlot+1, min(len(cells), len(p.attributes))))
	for column, cell := range cells {
		slot := p.slots[column]
		if slot < 0 || cell == "" {
			continue
		}
		earlier := values[slot]
		if earlier == "" {
			values[slot] = cell
		} else if same := earlier == cell || slot == p.emailSlot && strings.EqualFold(earlier, cell); !same {
			return nil, faultAt(line, fmt.Sprintf("columns %d and %d have the same name but different values; rename one of them",
				slices.Index(p.slots, slot)+1, column+1))
		}
	}
	return values, nil
}

func (p *parser) add(email string, next *row) error {
	if earlier := p.rows[email]; earlier != nil {
		if slices.Equal(earlier.values, next.values) {
			return nil
		}
		return faultAt(next.line, fmt.Sprintf("the address is also on line %d, with other values; keep one of the two rows", earlier.line))
	}
	if p.idSlot >= 0 && p.idSlot < len(next.values) && reformattedNumber.MatchString(next.values[p.idSlot]) {
		return faultAt(next.line, "the id was reformatted as a number, like 12.0 or 1.23E+15; export again with the id column formatted as text")
	}
	if len(p.rows) == maxAccounts {
		return faultAt(next.line, "there are more than 1,000,000 accounts; use users http")
	}
	p.rows[email] = next
	return nil
}
