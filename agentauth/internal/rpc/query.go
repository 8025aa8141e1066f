package rpc

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

// callParameters returns those of the wanted parameters that a query has.
func callParameters(rawQuery string, wanted []string) (map[string]string, error) {
	if rawQuery == "" {
		return nil, nil
	}
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return nil, errors.New("the query has a semicolon, a malformed escape or too many parameters; percent-encode its values")
	}
	parameters := map[string]string{}
	for name, values := range query {
		switch meant := lookalike(name, wanted); {
		case meant == "":
		case meant != name:
			return nil, fmt.Errorf("some servers read the parameter %.60q as %q; spell it so, or remove it", name, meant)
		case len(values) > 1:
			return nil, fmt.Errorf("the parameter %q is repeated; send it once", name)
		case !utf8.ValidString(values[0]):
			return nil, fmt.Errorf("the parameter %q is in a charset other than UTF-8; send UTF-8", name)
		default:
			parameters[name] = values[0]
		}
	}
	return parameters, nil
}

// lookalike returns the known name that some server would take name for, or "".
func lookalike(name string, known []string) string {
	folded := fold(name)
	for _, candidate := range known {
		if fold(candidate) == folded {
			return candidate
		}
	}
	return ""
}

// fold drops all that some server ignores in a name: case, punctuation, an
// index in brackets, and what follows a NUL.
func fold(name string) string {
	name = strings.TrimLeft(name, " []")
	if end := strings.IndexAny(name, "[]\x00"); end >= 0 {
		name = name[:end]
	}
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(unicode.ToUpper(r)) // By way of the capital, ſ is s and ı is i.
	}, name)
}
