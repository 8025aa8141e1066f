package edge

import (
	"mime"
	"regexp"
	"strings"
)

// Parsers of multipart forms differ on nearly all that is irregular, and
// mime/multipart neither tells where it is in the stream nor what it passed over.
// So this scanner accepts only the framing on which all agree, and within a
// part's head takes every text for a name that any of them might.

const errMalformed = unscannable("is malformed")

var (
	boundaryParameter = regexp.MustCompile(`(?i)boundary[\s*\d]*=`)
	plainBoundary     = regexp.MustCompile(`^[\w'()+./:=? *~!#$%&^|@{}-]{0,199}[\w'()+./:=?*~!#$%&^|@{}-]$`)
)

func multipartForm(contentType string) (formKind, error) {
	_, parameters, _ := mime.ParseMediaType(contentType)
	boundary := parameters["boundary"]
	found := boundaryParameter.FindAllStringIndex(contentType, -1)
	if len(found) == 1 && plainBoundary.MatchString(boundary) {
		start, end := found[0][0], found[0][1]
		// PHP takes the first "boundary", and prefers one in lower case.
		first := strings.Index(contentType, "boundary")
		if first < 0 {
			first = strings.Index(strings.ToLower(contentType), "boundary")
		}
		written, _, _ := strings.Cut(contentType[end:], ";")
		if first == start && end-start == len("boundary=") && (written == boundary || written == `"`+boundary+`"`) {
			return func(s search) formScanner { return &partScanner{search: s, delimiter: "--" + boundary, last: '\n'} }, nil
		}
	}
	return nil, unscannable("has no single, plain boundary")
}

// partScanner scans multipart/*.
type partScanner struct {
	search
	delimiter string
	last      byte // that was cleared
	closed    bool // the last delimiter was a closing one
	headless  bool // the part has no head, so Rack takes its content for one
}

func (s *partScanner) scan(data string, atEOF bool) (cleared int, err error) {
	pass := func(n int) {
		if cleared += n; n > 0 {
			s.last = data[cleared-1]
		}
	}
	for {
		rest := data[cleared:]
		at := strings.Index(rest, s.delimiter)
		if s.headless && hasNamingHeader(rest, at) {
			return cleared, errMalformed
		}
		switch {
		case at < 0 && !atEOF && s.headless:
			pass(max(0, len(rest)-max(len(s.delimiter), len("content-disposition"))))
			return cleared, nil
		case at < 0 && !atEOF:
			pass(len(rest) - overlap(rest, s.delimiter))
			return cleared, nil
		case at < 0 && s.closed:
			return len(data), nil
		case at < 0:
			return cleared, errMalformed
		}
		// Some parsers find a delimiter in the middle of a line.
		if pass(at); s.last != '\n' {
			return cleared, errMalformed
		}
		after := rest[at+len(s.delimiter):]
		n, err := s.part(after[:min(len(after), maxField)], atEOF)
		if n == 0 && err == nil && (atEOF || len(after) >= maxField) {
			err = errMalformed
		}
		if n == 0 {
			return cleared, err
		}
		pass(len(s.delimiter) + n)
	}
}

// hasNamingHeader searches text up to end, or all of it if end is negative.
func hasNamingHeader(text string, end int) bool {
	if end >= 0 {
		text = text[:end]
	}
	text = strings.ToLower(text)
	return strings.Contains(text, "content-disposition") || strings.Contains(text, "content-id")
}

// overlap returns the length of the longest end of text that delimiter begins with.
func overlap(text, delimiter string) int {
	n := min(len(text), len(delimiter))
	for !strings.HasSuffix(text, delimiter[:n]) {
		n--
	}
	return n
}

// part takes what follows a delimiter. It returns how much of that is harmless,
// or 0 if it must see more.
func (s *partScanner) part(text string, atEOF bool) (int, error) {
	var eol string
	switch {
	case len(text) < 2:
		return 0, nil
	case text == "--" && !atEOF:
		return 0, nil
	case text == "--" || strings.HasPrefix(text, "--\r") || strings.HasPrefix(text, "--\n"):
		s.closed, s.headless = true, false
		return 2, nil
	case text[:2] == "\r\n":
		eol = "\r\n"
	case text[0] == '\n':
		eol = "\n"
	default:
		return 0, errMalformed
	}
	end := strings.Index(text, eol+eol)
	switch {
	case end < 0:
		return 0, nil
	case end == 0:
		s.closed, s.headless = false, true
		return 2 * len(eol), nil
	case strings.Contains(text[:end], s.delimiter):
		return 0, errMalformed
	}
	head, length := text[len(eol):end], end+2*len(eol)
	overrides, err := s.checkHead(head, eol)
	if err != nil {
		return 0, err
	}
	if overrides {
		value, _, whole := strings.Cut(text[length:], s.delimiter)
		switch {
		case strings.Contains(strings.ToLower(head), "base64"):
			return 0, unscannable("has an encoded _method")
		case !whole:
			return 0, nil
		}
		if err := s.override(value); err != nil {
			return 0, err
		}
	}
	s.closed, s.headless = false, false
	return length, nil
}
