package directory

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A doubt is something in a file that loads, which may not mean what it was
// taken for. Each could be right, so it is logged, and not refused.

// doubtfulValues are cells that a program may have made of something else.
var doubtfulValues = []struct {
	// starts holds the bytes with which such a cell can begin, which spares most cells the pattern.
	starts  string
	pattern *regexp.Regexp
	says    string
}{
	{"nN(-?#S[", regexp.MustCompile(`^(?:(?i:na|nan|nil|null|none|\((?:none|blank|empty)\))|-+|\?{2,}|#{3,}|#[¡¿]?[\p{Lu}/]+[!?]|System\.[\w.]+(?:\[\])?|\[object \w+\])$`),
		"a value that some programs write for none, and it was taken as it is; if it means none, leave the cell empty"},
	{"0123456789", regexp.MustCompile(`^\d+(?:[.,]\d+)?[Ee]\+\d+$`),
		"a number like 1.23E+15, which has lost its digits; export again with the column formatted as text"},
}

var (
	encodedTwice = regexp.MustCompile(`Ã[\x{80}-\x{bf}ŸœŒ–“‰‡]|â€`)
	swallowedRow = regexp.MustCompile(`\n.*@`)
)

// doubt notes each text once, with the first line that gave rise to it.
func (p *parser) doubt(line int, text string) {
	if !p.doubted[text] && len(p.doubts) < maxReportedRows {
		p.doubted[text] = true
		p.doubts = append(p.doubts, &lineError{line: line, text: text})
	}
}

// doubtWidth notices values that may have moved to another column.
func (p *parser) doubtWidth(line, width int) {
	switch {
	case width > p.width:
		p.doubt(line, "the row has more separators than the header, so its values may have moved; put those that hold one in quotes")
	case width < len(p.header.titles):
		p.doubt(line, "the row has fewer values than the header, and its last ones were taken to be empty; give it a separator for each")
	}
}

func (p *parser) doubtCells(line int, cells []string) {
	for column, cell := range cells {
		if cell == "" {
			continue
		}
		if says := doubtAbout(cell); says != "" {
			p.doubt(line, fmt.Sprintf("the column %q has %s", p.header.titles[column], says))
		}
		if closes := p.closes[column]; p.active == nil && closes != nil && closes(cell) {
			p.doubt(line, fmt.Sprintf("the column %q seems to say that an account is closed, but every row has access; "+
				"list the values of open accounts, as in: active %[1]s <value...>", p.header.titles[column]))
			p.closes[column] = nil
		}
	}
}

func doubtAbout(cell string) string {
	for _, value := range doubtfulValues {
		if strings.IndexByte(value.starts, cell[0]) >= 0 && value.pattern.MatchString(cell) {
			return value.says
		}
	}
	switch {
	case strings.Contains(cell, "\n") && swallowedRow.MatchString(cell):
		return "a value with an address on a later line; if that is another row, close the quotation mark before it"
	case strings.ContainsFunc(cell, isHigh) && encodedTwice.MatchString(cell):
		return "text that was converted to UTF-8 twice; export the file again"
	}
	return ""
}

// doubtID lets one account have several addresses, in rows that are otherwise alike.
func (p *parser) doubtID(next *row) {
	switch holder := p.holders[next.id()]; {
	case next.id() == "" || next.inactive:
	case holder == nil:
		p.holders[next.id()] = next
	case !slices.Equal(holder.values[idSlot:], next.values[idSlot:]):
		p.doubt(next.line, "an earlier row has the same id but other values, and the upstream takes both for one user")
	}
}

// The words by which exports say that an account is switched off.
var (
	noWords   = strings.Fields("false f 0 no n off falsch faux falso nein non")
	yesWords  = strings.Fields("true t 1 yes y on wahr vrai verdadero ja oui")
	goneWords = strings.Fields("disabled suspended inactive deactivated deprovisioned blocked banned locked " +
		"locked_out deleted archived terminated expired")
	// disabledFlags are the usual values of Active Directory's userAccountControl that have its bit for that.
	disabledFlags = strings.Fields("514 546 66050 66082")
	closingDate   = regexp.MustCompile(`^(?:deleted|deletion|disabled|deactivated|suspended|terminated|termination|locked)(?:at|on|date)$`)
)

// closedBy returns a test for the cells that would mean a closed account, or
// nil if a column does not look like a status.
func closedBy(t title) func(cell string) bool {
	name := t.bareName()
	for _, prefix := range []string{"is", "user", "account", "employee", "employment", "login", "signin"} {
		name = strings.TrimPrefix(name, prefix)
	}
	oneOf := func(words []string) func(string) bool {
		return func(cell string) bool { return containsFold(words, cell) }
	}
	switch {
	case name == "active" || name == "enabled" || name == "activated":
		return oneOf(noWords)
	case name == "status" || name == "state":
		return oneOf(goneWords)
	case name == "control":
		return oneOf(disabledFlags)
	case name == "blockcredential" || name == "block" || slices.Contains(goneWords, name):
		return oneOf(yesWords)
	case closingDate.MatchString(name):
		return func(string) bool { return true }
	}
	return nil
}
