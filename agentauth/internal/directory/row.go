package directory

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
)

// reformattedNumber is what spreadsheets and data frames make of a numeric id.
// Taken at its word, it would merge people, or give everyone a new id.
var reformattedNumber = regexp.MustCompile(`^\d+(?:[.,]00?|(?:[.,]\d+)?[Ee]\+\d+)$`)

func (p *parser) readRow(line int, cells []string, commented bool) error {
	if line == p.header.line {
		p.width = len(cells)
	}
	if line == p.header.line || p.repeatsHeader(cells) {
		return nil
	}
	width := len(cells)
	for i, cell := range cells {
		cells[i] = cleanCell(cell)
	}
	cells = withoutEmptyTail(cells)
	switch {
	case len(cells) == 0:
		return nil
	case commented:
		// Read as data, a row that was commented out would keep its access.
		p.skip(line, "it begins with #, as a comment does; if it is a person, put the first value in quotes")
		return nil
	case len(cells) > len(p.slots):
		return faultAt(line, fmt.Sprintf("the row has %d values, but the header on line %d names %d; "+
			"name every column, and put values that hold %q in quotes", len(cells), p.header.line, len(p.slots), p.header.separator))
	case p.resemblesHeader(cells):
		return faultAt(line, fmt.Sprintf("this looks like a header, but differs from the one on line %d; keep only one", p.header.line))
	}
	p.doubtWidth(line, width)
	return p.readPerson(line, cells)
}

// repeatsHeader finds the copies of the header in exports that were joined.
func (p *parser) repeatsHeader(cells []string) bool {
	sameName := func(a, b title) bool { return a.attribute() == b.attribute() }
	return !slices.ContainsFunc(cells, holdsAt) && slices.EqualFunc(titlesOf(cells), p.header.titles, sameName)
}

// resemblesHeader spares a user called "mail" who has no address.
func (p *parser) resemblesHeader(cells []string) bool {
	column := p.header.addresses[0]
	filled := column < len(cells) && cells[column] != ""
	return !slices.ContainsFunc(cells, holdsAt) && slices.ContainsFunc(titlesOf(cells), func(t title) bool {
		return isAddress(t) || filled && (t == p.header.titles[column] || isOtherAddress(t))
	})
}

func holdsAt(cell string) bool { return strings.Contains(cell, "@") }

func (p *parser) readPerson(line int, cells []string) error {
	status, clash := merge(cells, p.activeColumns, strings.EqualFold)
	if clash != nil {
		return clash.at(line, sameNameCure)
	}
	next := &row{line: line, inactive: !isActive(p.active, status)}
	given, clash := merge(cells, p.header.addresses, sameAddress)
	email, err := address.Normalize(given)
	switch {
	case clash != nil && next.inactive:
		return nil
	case clash != nil:
		return clash.at(line, fmt.Sprintf("%q and %q, hold different addresses; name the right one with email_column",
			p.header.titles[clash.first], p.header.titles[clash.second]))
	case err != nil:
		p.skip(line, err.Error()+"; write one plain address, such as ada@example.com, in the email column")
		return nil
	}
	if next.values, clash = p.values(email, cells); clash != nil {
		return clash.at(line, sameNameCure)
	}
	p.unended = email
	p.doubtCells(line, cells)
	return p.add(email, next)
}

func sameAddress(a, b string) bool {
	return strings.EqualFold(a, b) || address.Canonical(a) != "" && address.Canonical(a) == address.Canonical(b)
}

// clash is two columns that should hold one value, and do not.
type clash struct{ first, second int }

const sameNameCure = "which have the same name, hold different values; rename one of them"

func (c *clash) at(line int, rest string) error {
	return faultAt(line, fmt.Sprintf("columns %d and %d, %s", c.first+1, c.second+1, rest))
}

// merge returns the one value that a row has in some columns.
func merge(cells []string, columns []int, same func(a, b string) bool) (value string, _ *clash) {
	first := 0
	for _, column := range columns {
		switch {
		case column >= len(cells) || cells[column] == "":
		case value == "":
			value, first = cells[column], column
		case !same(value, cells[column]):
			return "", &clash{first, column}
		}
	}
	return value, nil
}

// values puts a row in the order of the attributes.
func (p *parser) values(email string, cells []string) ([]string, *clash) {
	id, differing := merge(cells, p.idColumns, func(a, b string) bool { return a == b })
	values := make([]string, min(idSlot+1+len(cells), len(p.attributes)))
	values[emailSlot], values[idSlot] = email, id
	for column, cell := range cells {
		switch slot := p.slots[column]; {
		case slot < 0 || cell == "":
		case values[slot] != "" && values[slot] != cell:
			return nil, &clash{slices.Index(p.slots, slot), column}
		default:
			values[slot] = cell
		}
	}
	return withoutEmptyTail(values), differing
}

func (p *parser) add(email string, next *row) error {
	switch earlier := p.rows[email]; {
	case earlier == nil:
	case slices.Equal(earlier.values, next.values), next.inactive && (earlier.inactive || next.isOtherAccount(earlier)):
		return nil
	case earlier.inactive && next.isOtherAccount(earlier):
		delete(p.rows, email)
		p.inactive--
	default:
		return faultAt(next.line, fmt.Sprintf("the address is also on line %d, with other values; keep one of the two rows", earlier.line))
	}
	if reformattedNumber.MatchString(next.id()) {
		return faultAt(next.line, "the id was reformatted as a number, like 12.0 or 1.23E+15; export again with the id column formatted as text")
	}
	if len(p.rows) == maxAccounts {
		return faultAt(next.line, "there are more than 1,000,000 accounts; use users http")
	}
	p.doubtID(next)
	if p.rows[email] = next; next.inactive {
		p.inactive++
	}
	return nil
}
