package directory

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
)

const (
	maxTitleLines  = 100
	maxColumns     = 1000
	maxHeaderBytes = 64 << 10
)

// header is the row that names the columns.
type header struct {
	line      int
	offset    int // where in the text it starts
	separator rune
	titles    []title // "" for a column without a name
	addresses []int   // the columns that hold the address
}

// findHeader returns the first row that has an address column: the one that is
// named, else one named email, else one by another usual name. Whatever stands
// above it is a title.
func findHeader(text, emailColumn string) (header, error) {
	choices := []func([]title) []int{unlessAPerson(isAddress), unlessAPerson(isOtherAddress), func(titles []title) []int {
		return columnsWhere(titles, isAddress) // A column may be named after a mailbox.
	}}
	missing := `there is no address column; begin the file with a header row that has one named "email", or name it with email_column`
	if emailColumn != "" {
		choices = []func([]title) []int{func(titles []title) []int { return columnsNamed(titles, emailColumn) }}
		missing = fmt.Sprintf("there is no column %q, which email_column names; begin the file with a header row that has it", emailColumn)
	}
	for _, addresses := range choices {
		switch found := firstHeader(text, addresses); {
		case len(found.titles) > maxColumns:
			return header{}, faultAt(found.line, "there are more than 1000 columns; drop those that the upstream does not need")
		case found.titles != nil:
			return found, nil
		}
	}
	return header{}, faultAt(1, missing+". Commas, semicolons or tabs go between the names")
}

// unlessAPerson finds columns, but none in a row that holds an address: "email"
// may be a value too, such as a way to sign in.
func unlessAPerson(match func(title) bool) func([]title) []int {
	return func(titles []title) []int {
		if slices.ContainsFunc(titles, func(t title) bool { return address.Canonical(string(t)) != "" }) {
			return nil
		}
		return columnsWhere(titles, match)
	}
}

// firstHeader returns the first row in which addresses finds a column.
func firstHeader(text string, addresses func([]title) []int) (found header) {
	separators := []rune{',', ';', '\t'}
	for line := range strings.Lines(text) {
		if found.line++; found.line > maxTitleLines {
			break
		}
		if declared, ok := declaredSeparator(line); ok {
			separators = []rune{declared}
		}
		for _, separator := range separators {
			titles := readTitles(text[found.offset:min(len(text), found.offset+maxHeaderBytes)], separator)
			if columns := addresses(titles); columns != nil && len(titles) > len(found.titles) {
				found.separator, found.titles, found.addresses = separator, titles, columns
			}
		}
		if found.titles != nil {
			break
		}
		found.offset += len(line)
	}
	return found
}

// declaredSeparator reads Excel's sep= line.
func declaredSeparator(line string) (separator rune, ok bool) {
	rest, ok := strings.CutPrefix(strings.ToLower(strings.TrimPrefix(line, `"`)), "sep=")
	separator, _ = utf8.DecodeRuneInString(rest)
	return separator, ok && strings.ContainsRune(",;\t|: ", separator)
}

// readTitles takes the row at the very start of text for a header.
func readTitles(text string, separator rune) []title {
	if strings.HasPrefix(text, "\n") {
		return nil
	}
	cells, err := newReader(text, separator).Read()
	if err != nil {
		return nil
	}
	return titlesOf(cells)
}

// newReader is strict about quotes, since a lenient reader lets one that is
// left open swallow the rows after it.
func newReader(text string, separator rune) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma = separator
	reader.FieldsPerRecord = -1
	reader.TrimLeadingSpace = !unicode.IsSpace(separator) // or it would drop empty cells
	return reader
}
