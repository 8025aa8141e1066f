package directory

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

const (
	maxAccounts  = 1_000_000
	maxLineBytes = 1 << 20
)

// lineError is a fault of one line, with its cure.
type lineError struct {
	line int
	text string
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %s", e.line, e.text) }

func faultAt(line int, text string) error { return &lineError{line: line, text: text} }

// The slots of a row's values that every table has.
const (
	emailSlot = iota
	idSlot
)

// parser fills a table. A row that names nobody is skipped and reported: that
// shuts out one person at most, while refusing the file would keep everyone in
// who was meant to leave. A row that could be read in two ways refuses the file.
type parser struct {
	*table
	header header
	active *config.Active

	slots         []int // for each column its index in attributes, or -1
	idColumns     []int
	activeColumns []int

	// What the doubts need.
	width   int                      // of the header, with any empty cells at its end
	closes  []func(cell string) bool // for each column, or nil
	holders map[string]*row          // by id
	doubted map[string]bool
}

func parseTable(data []byte, cfg config.Users) (*table, error) {
	file, err := decode(data, cfg.Encoding)
	if err != nil {
		return nil, err
	}
	head, err := findHeader(file.text, cfg.EmailColumn)
	if err != nil {
		return nil, err
	}
	p := newParser(file, head, cfg.Active)
	if err := p.findColumns(cfg); err != nil {
		return nil, err
	}
	if err := p.checkLines(file.text); err != nil {
		return nil, err
	}
	if err := p.readRows(file.text[head.offset:]); err != nil {
		return nil, err
	}
	if strings.HasSuffix(file.text, "\n") {
		p.unended = ""
	}
	if len(p.rows) == 0 && p.skipped > 0 {
		first := p.firstSkipped[0]
		return nil, faultAt(first.line, "no row is usable, and this is the first: "+first.text)
	}
	// Not refused: the last person may really have left.
	if p.inactive > 0 && p.inactive == len(p.rows) {
		p.doubt(head.line, fmt.Sprintf("no row is active; check the values that active lists for %q", cfg.Active.Name))
	}
	return p.table, nil
}

func newParser(file decoded, head header, active *config.Active) *parser {
	p := &parser{header: head, active: active, doubted: map[string]bool{}, holders: map[string]*row{}, table: &table{
		attributes: []string{emailSlot: emailAttribute, idSlot: idAttribute}, rows: map[string]*row{}, encoding: file.encoding,
	}}
	if file.doubt != nil {
		p.doubt(file.doubt.line, file.doubt.text)
	}
	for _, t := range head.titles {
		name, slot := t.attribute(), -1
		if name != "" && name != emailAttribute && name != idAttribute {
			if slot = slices.Index(p.attributes, name); slot < 0 {
				slot, p.attributes = len(p.attributes), append(p.attributes, name)
			}
		}
		p.slots = append(p.slots, slot)
		p.closes = append(p.closes, closedBy(t))
	}
	return p
}

// findColumns finds those that id_column and active name.
func (p *parser) findColumns(cfg config.Users) error {
	missing := func(option, name string) error {
		return faultAt(p.header.line, fmt.Sprintf("the header has no column %q, which %s names", name, option))
	}
	if cfg.IDColumn == "" {
		p.idColumns = columnsWhere(p.header.titles, func(t title) bool { return t == idAttribute })
	} else if p.idColumns = columnsNamed(p.header.titles, cfg.IDColumn); p.idColumns == nil {
		return missing("id_column", cfg.IDColumn)
	}
	p.hasIDs = p.idColumns != nil
	if cfg.Active != nil {
		if p.activeColumns = columnsNamed(p.header.titles, cfg.Active.Name); p.activeColumns == nil {
			return missing("active", cfg.Active.Name)
		}
	}
	return nil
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
