package edge

import (
	"encoding/json"
	"strings"
)

// objectScanner finds a _method among the members of a JSON object, where Laravel
// takes it as it does from a form. It only tracks nesting: what is not JSON, no
// backend reads a member from.
type objectScanner struct {
	search
	depth            int
	inString, quoted bool // quoted: after a backslash
	atName           bool
	done             bool
}

func jsonObject(s search) formScanner { return &objectScanner{search: s} }

func (s *objectScanner) scan(data string, atEOF bool) (int, error) {
	for i := 0; i < len(data) && !s.done; i++ {
		switch c := data[i]; {
		case s.inString:
			s.inString, s.quoted = c != '"' || s.quoted, c == '\\' && !s.quoted
		case c <= ' ':
		case s.depth == 0 && c != '{':
			s.done = true
		case c == '"':
			if s.atName {
				decided, err := s.member(data[i:min(len(data), i+maxField)])
				if !decided && len(data)-i >= maxField {
					err = unscannable("has a _method of over 4 KiB")
				}
				if err != nil || !decided && !atEOF {
					return i, err
				}
			}
			s.inString, s.atName = true, false
		case c == '{' || c == '[':
			s.depth++
			s.atName = s.depth == 1
		case c == '}' || c == ']':
			s.depth--
			s.done = s.depth == 0
		case c == ',':
			s.atName = s.depth == 1
		}
	}
	return len(data), nil
}

// member takes text that begins with a member's name.
func (s *objectScanner) member(text string) (decided bool, err error) {
	const longest = len(`""`) + len(overrideField)*len(`\u0000`)
	name, rest, whole := cutString(text[:min(len(text), longest)])
	if !whole || name != overrideField {
		return whole || len(text) >= longest, nil
	}
	rest = strings.TrimLeft(text[min(len(text), longest)-len(rest):], " \t\r\n:")
	if rest != "" && rest[0] != '"' {
		return true, nil
	}
	value, _, whole := cutString(rest)
	// Here the name may well be data, so what is no method is no mistake.
	if _, err := distinctMethods([]string{value}); !whole || err != nil {
		return whole, nil
	}
	return true, s.override(value)
}

// cutString decodes the JSON string that text begins with.
func cutString(text string) (value, rest string, whole bool) {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			if value = text[1:i]; strings.Contains(value, `\`) {
				var decoded string
				_ = json.Unmarshal([]byte(text[:i+1]), &decoded) // a malformed one names nothing
				value = decoded
			}
			return value, text[i+1:], true
		}
	}
	return "", "", false
}
