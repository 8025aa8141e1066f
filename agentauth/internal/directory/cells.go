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
		"#N/A", "#NULL!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#DIV/0!",
		"#NV", "#N/D", "#N/B", "#Н/Д", "#WERT!", "#BEZUG!", "#VALEUR!", "#¡VALOR!", "#VALOR!", "#VALORE!", "#¡REF!":
		return true
	}
	return false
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
