package edge

import (
	"slices"
	"strings"
)

// checkField reports whether a parameter is a method override, and refuses a denied one.
func checkField(name string, denied []string) (overrides bool, err error) {
	for _, watched := range denied {
		if spells(name, watched, true) {
			return false, badRequest("The parameter " + watched + " may not be sent, in any spelling (deny_param); send the request without it.")
		}
	}
	return spells(name, overrideField, true), nil
}

// mayBeWatched is [checkField] for a name of which only the start is known.
func mayBeWatched(start string, denied []string) bool {
	return spells(start, overrideField, false) || slices.ContainsFunc(denied, func(watched string) bool { return spells(start, watched, false) })
}

// spells reports whether some framework reads a parameter's name as watched. PHP
// turns " rest.route", "rest[route" and "rest_route\x00x" into rest_route, and
// fills it from "rest_route[]". Rack drops brackets, and ASP.NET ignores case.
func spells(name, watched string, whole bool) bool {
	for len(name) > 0 && name[0] == ' ' {
		name = name[1:]
	}
	if spellsFromStart(name, watched, whole) {
		return true
	}
	return name != "" && (name[0] == '[' || name[0] == ']') && spellsFromStart(strings.TrimLeft(name, " []"), watched, whole)
}

func spellsFromStart(name, watched string, whole bool) bool {
	for i := range min(len(name), len(watched)) {
		if foldField(name[i]) != foldField(watched[i]) {
			return false
		}
	}
	if len(name) < len(watched) {
		return !whole
	}
	rest := name[len(watched):]
	return rest == "" || rest[0] == '[' || rest[0] == ']' || rest[0] == 0
}

func foldField(c byte) byte {
	switch {
	case 'A' <= c && c <= 'Z':
		return c + 'a' - 'A'
	case c == ' ', c == '.', c == '[', c == ']':
		return '_'
	}
	return c
}

// cutPair cuts a query or a form after its first parameter. Some frameworks end
// one at a semicolon and some do not, so a value keeps it, and names no method.
func cutPair(text string) (pair, rest string, found bool) {
	for i := range len(text) {
		switch {
		case text[i] == ';' && strings.Contains(text[:i], "="):
			return text[:i+1], text[i+1:], true
		case text[i] == ';', text[i] == '&':
			return text[:i], text[i+1:], true
		}
	}
	return text, "", false
}
