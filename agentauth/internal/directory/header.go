package directory

import (
	"encoding/csv"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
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
	columns   []string // attribute names; "" for a column without a name
}

// findHeader returns the first row that has an address column. Whatever stands
// above it is a title.
func findHeader(text string) (header, error) {
	separators := []rune{',', ';', '\t'}
	number, offset := 0, 0
	for line := range strings.Lines(text) {
		if number++; number > maxTitleLines {
			break
		}
		if declared, ok := declaredSeparator(line); ok {
			separators = []rune{declared}
		}
		found := header{line: number, offset: offset}
		for _, separator := range separators {
			columns := readColumns(text[offset:min(len(text), offset+maxHeaderBytes)], separator)
			if slices.Contains(columns, emailAttribute) && len(columns) > len(found.columns) {
				found.separator, found.columns = separator, columns
			}
		}
		if len(found.columns) > maxColumns {
			return header{}, faultAt(number, "there are more than 1000 columns; drop those that the upstream does not need")
		}
		if found.columns != nil {
			return found, nil
		}
		offset += len(line)
	}
	return header{}, faultAt(1, `there is no address column; begin the file with a header row that has one named "email", `+
		"with commas, semicolons or tabs between the names")
}

// declaredSeparator reads Excel's sep= line.
func declaredSeparator(line string) (separator rune, ok bool) {
	rest, ok := strings.CutPrefix(strings.ToLower(strings.TrimPrefix(line, `"`)), "sep=")
	separator, _ = utf8.DecodeRuneInString(rest)
	return separator, ok && strings.ContainsRune(",;\t|: ", separator)
}

// readColumns takes the row at the very start of text for a header.
func readColumns(text string, separator rune) []string {
	if strings.HasPrefix(text, "\n") {
		return nil
	}
	cells, err := newReader(text, separator).Read()
	if err != nil {
		return nil
	}
	return columnNames(cells)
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

func columnNames(cells []string) []string {
	names := make([]string, len(cells))
	for i, cell := range cells {
		names[i] = columnName(cell)
	}
	return withoutEmptyTail(names)
}

func columnName(cell string) string {
	name := strings.Join(strings.FieldsFunc(strings.ToLower(cell), isBlank), "_")
	switch strings.Map(dropJoiner, name) {
	case "email", "emailaddress":
		return emailAttribute
	default:
		return name
	}
}

func dropJoiner(r rune) rune {
	if r == '_' || unicode.Is(unicode.Dash, r) {
		return -1
	}
	return r
}

// isBlank also covers the invisible characters that pasted text brings along.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || r > unicode.MaxASCII && unicode.Is(unicode.Cf, r)
}

func withoutEmptyTail(cells []string) []string {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}
