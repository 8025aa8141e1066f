package directory

import (
	"slices"
	"strings"
	"unicode"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// isNull knows how databases, data frames and spreadsheets write that there is
// no value. Taken at its word, NULL would be the login of all who have none.
func isNull(cell string) bool {
	switch cell {
	case "NULL", "null", `\N`, "(NULL)", "(null)", "[NULL]", "[null]", "<NULL>", "<null>", "<nil>",
		"None", "NaN", "NaT", "<NA>", "N/A", "n/a", "undefined",
		"#N/A", "#NULL!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#DIV/0!":
		return true
	}
	return false
}

// mayBeNull knows the spellings that are names as well.
func mayBeNull(cell string) bool {
	return cell == "NA" || cell == "nan" || cell == "nil" || cell == "Null"
}

// cleanCell returns the value that a cell stands for.
func cleanCell(cell string) string {
	if cell = strings.TrimFunc(cell, isBlank); !isNull(cell) {
		return cell
	}
	return ""
}

// isBlank also covers the invisible characters that pasted text brings along.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || r > unicode.MaxASCII && unicode.Is(unicode.Cf, r)
}

func withoutEmptyTail[T ~string](cells []T) []T {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// isActive reports whether an account with a value counts. All do without a rule.
func isActive(rule *config.Active, value string) bool {
	return rule == nil || containsFold(rule.Values, value)
}

func containsFold(words []string, word string) bool {
	return slices.ContainsFunc(words, func(w string) bool { return strings.EqualFold(w, word) })
}

// The words by which exports say that an account is switched off.
var (
	noWords   = strings.Fields("false f 0 no n off falsch faux falso nein non")
	yesWords  = strings.Fields("true t 1 yes y on wahr vrai verdadero ja oui")
	goneWords = strings.Fields("disabled suspended inactive deactivated deprovisioned blocked banned locked " +
		"locked_out deleted archived terminated expired")
)

// offValues returns the values that would mean a closed account in a column, or
// nil if it does not look like a status.
func offValues(t title) []string {
	name := t.bareName()
	for _, prefix := range []string{"is", "account", "user", "employee", "employment", "login", "signin"} {
		name = strings.TrimPrefix(name, prefix)
	}
	switch {
	case name == "active" || name == "enabled" || name == "activated":
		return noWords
	case name == "status" || name == "state":
		return goneWords
	case name == "blockcredential" || name == "block" || slices.Contains(goneWords, name):
		return yesWords
	}
	return nil
}
