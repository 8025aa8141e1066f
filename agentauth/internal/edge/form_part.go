package edge

import (
	"mime"
	"regexp"
	"strings"
)

var (
	nameParameter = regexp.MustCompile(`(?i)(?:\bname([*\d]*)\s*=+|^content-id\s*:)\s*`)
	extendedName  = regexp.MustCompile(`(?i)^["']?utf-8'[\w-]*'`)
)

// checkHead is [checkField] for the head of a part of a multipart form.
func (s search) checkHead(head, eol string) (overrides bool, err error) {
	head = strings.ReplaceAll(strings.ReplaceAll(head, eol+" ", " "), eol+"\t", "\t")
	for line := range strings.SplitSeq(head, eol) {
		// PHP joins a line without a colon to the one before.
		if !strings.Contains(line, ":") || strings.ContainsAny(line, "\r\n\x00") || fold(line[0]) == '-' {
			return false, errMalformed
		}
		for _, at := range nameParameter.FindAllStringSubmatchIndex(line, -1) {
			names, err := namesIn(line[at[1]:], line[max(0, at[2]):max(0, at[3])])
			if err != nil {
				return false, err
			}
			for _, name := range names {
				also, denial := checkField(name, s.denied)
				if denial != nil {
					return false, denial
				}
				overrides = overrides || also
			}
		}
	}
	return overrides, nil
}

// namesIn returns each name that a parser might find at the start of text. suffix
// is RFC 2231's, as in name*= and name*0=.
func namesIn(text, suffix string) (names []string, err error) {
	if strings.Contains(suffix, "*") {
		charset := extendedName.FindString(text)
		if suffix != "*" || charset == "" {
			return nil, unscannable("has a name in pieces or in an unknown charset")
		}
		text = text[len(charset):]
	}
	ends := []string{";", "; \t", `;, "'()<>:/?=` + "\t"}
	if text != "" && (text[0] == '"' || text[0] == '\'') {
		text, ends = text[1:], []string{text[:1], text[:1] + ";"}
	}
	for _, end := range ends {
		name := text
		if i := strings.IndexAny(text, end); i >= 0 {
			name = text[:i]
		}
		names = append(names, name, unescape(strings.ReplaceAll(name, `\`, "")))
		if strings.Contains(name, "=?") { // as .NET writes, and Java reads
			decoded, err := new(mime.WordDecoder).DecodeHeader(name)
			if err != nil {
				return nil, unscannable("has a name in an unknown charset")
			}
			names = append(names, decoded)
		}
	}
	return names, nil
}
