package edge

import "strings"

// maxField is the most that a scanner holds back: a name that may yet turn out to
// be watched, a _method with its value, or the head of a part.
const maxField = 4 << 10

// pairScanner scans application/x-www-form-urlencoded.
type pairScanner struct {
	search
	inHarmless bool // the last call ended within a field that is of no interest
}

func urlencodedForm(s search) formScanner { return &pairScanner{search: s} }

func (s *pairScanner) scan(data string, atEOF bool) (cleared int, err error) {
	for rest := data; rest != ""; cleared = len(data) - len(rest) {
		pair, next, ended := cutPair(rest)
		if !s.inHarmless {
			if harmless, err := s.check(pair, ended || atEOF); !harmless {
				return cleared, err
			}
		}
		s.inHarmless, rest = !ended, next
	}
	return cleared, nil
}

// check returns neither true nor an error if it must see more of the field.
func (s *pairScanner) check(pair string, whole bool) (harmless bool, err error) {
	tooLong := len(pair) > maxField
	if tooLong {
		pair, whole = pair[:maxField], false
	}
	name, value, hasValue := strings.Cut(pair, "=")
	if !hasValue && !whole {
		if escape := strings.LastIndexByte(name, '%'); escape >= 0 && len(name)-escape < 3 {
			name = name[:escape]
		}
		harmless = !mayBeWatched(unescape(name), s.denied)
		if !harmless && tooLong {
			err = unscannable("has a name of over 4 KiB")
		}
		return harmless, err
	}
	switch overrides, err := checkField(unescape(name), s.denied); {
	case !overrides:
		return err == nil, err
	case tooLong:
		return false, errNotAMethod
	case !whole:
		return false, nil
	}
	err = s.override(unescape(value))
	return err == nil, err
}
