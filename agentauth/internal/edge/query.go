package edge

import (
	"net/url"
	"slices"
	"strings"
)

// keptParameters is how many PHP and Node read before they drop the rest.
const keptParameters = 1000

var queryHabits = []habit{
	// Query matchers take a malformed query to match nothing. Backends read around the flaw.
	{splitAtSemicolons, binding, "with its query split at ;"},
	{repaired, binding, "with its malformed query repaired"},
	{firstThousand, binding, "without the parameters after the first 1,000"},
	{firstOfEach, binding, "with only the first of its repeated parameters"},
	{lastOfEach, binding, "with only the last of its repeated parameters"},
	{asPHPSpellsIt, ifNamed, "with its parameters' names as PHP spells them"},
}

// isPlainQuery is a quick way to know that no habit changes query.
func isPlainQuery(query string) bool {
	names := make([]string, 0, 16)
	for pair := range strings.SplitSeq(query, "&") {
		name, _, _ := strings.Cut(pair, "=")
		repeats := slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(name, other) })
		if repeats || len(names) == cap(names) || strings.ContainsAny(name, "%+. [") {
			return false
		}
		names = append(names, name)
	}
	return isWellFormed(query)
}

// isWellFormed is url.ParseQuery's test, without its allocations.
func isWellFormed(query string) bool {
	for i := range len(query) {
		if query[i] == ';' || query[i] == '%' && !isEscape(query[i:]) {
			return false
		}
	}
	return true
}

func isEscape(text string) bool {
	return len(text) >= 3 && text[0] == '%' && unhex(text[1]) >= 0 && unhex(text[2]) >= 0
}

func unhex(c byte) int { return strings.IndexByte("0123456789abcdef", fold(c)) }

// unescape leaves a malformed escape as it is and decodes the rest, as most
// frameworks do.
func unescape(text string) string {
	if !strings.ContainsAny(text, "%+") {
		return text
	}
	decoded := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c == '+' {
			c = ' '
		} else if isEscape(text[i:]) {
			c, i = byte(unhex(text[i+1])<<4|unhex(text[i+2])), i+2
		}
		decoded = append(decoded, c)
	}
	return string(decoded)
}

func splitAtSemicolons(query string) string { return strings.ReplaceAll(query, ";", "&") }

func repaired(query string) string {
	if isWellFormed(query) {
		return query
	}
	return eachPair(query, func(name, value string) (string, string) {
		return url.QueryEscape(unescape(name)), url.QueryEscape(unescape(value))
	})
}

func asPHPSpellsIt(query string) string {
	return eachPair(query, func(name, value string) (string, string) {
		if spelt := phpName(name); spelt != unescape(name) {
			name = url.QueryEscape(spelt)
		}
		return name, value
	})
}

func eachPair(query string, change func(name, value string) (string, string)) string {
	pairs := strings.Split(query, "&")
	for i, pair := range pairs {
		name, value, hasValue := strings.Cut(pair, "=")
		if pairs[i], value = change(name, value); hasValue {
			pairs[i] += "=" + value
		}
	}
	return strings.Join(pairs, "&")
}

func firstThousand(query string) string {
	pairs := strings.Split(query, "&")
	return strings.Join(pairs[:min(len(pairs), keptParameters)], "&")
}

func firstOfEach(query string) string {
	return strings.Join(onePerName(strings.Split(query, "&")), "&")
}

func lastOfEach(query string) string {
	pairs := strings.Split(query, "&")
	slices.Reverse(pairs)
	pairs = onePerName(pairs)
	slices.Reverse(pairs)
	return strings.Join(pairs, "&")
}

func onePerName(pairs []string) []string {
	seen := make(map[string]bool, len(pairs))
	return slices.DeleteFunc(pairs, func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		name = strings.ToLower(phpName(name))
		repeats := seen[name]
		seen[name] = true
		return repeats
	})
}

var phpFolder = strings.NewReplacer(" ", "_", ".", "_", "[", "_")

// phpName returns the variable that PHP fills from a parameter, with any index.
func phpName(escaped string) string {
	name, _, _ := strings.Cut(strings.TrimLeft(unescape(escaped), " "), "\x00")
	index := ""
	if open := strings.IndexByte(name, '['); open >= 0 && strings.Contains(name[open:], "]") {
		name, index = name[:open], strings.TrimSuffix(name[open:], "[]")
	}
	return phpFolder.Replace(name) + index
}
