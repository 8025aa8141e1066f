package discovery

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode"
)

// These functions keep configured text from becoming Markdown structure. The
// templates do their part by never starting a line with it.

var markupEscaper = strings.NewReplacer(
	`\`, `\\`, "`", "\\`", `*`, `\*`, `[`, `\[`, `]`, `\]`, `<`, `\<`, `>`, `\>`, `|`, `\|`, `#`, `\#`, `~`, `\~`,
)

// plain returns text as words on one line. Underscores stay as they are, since
// agents read the source and may copy an address from it.
func plain(text string) string {
	return markupEscaper.Replace(oneLine(text))
}

// code returns text as a code span.
func code(text string) string {
	text = oneLine(text)
	fence := "`"
	for strings.Contains(text, fence) {
		fence += "`"
	}
	if len(fence) > 1 {
		text = " " + text + " "
	}
	return fence + text + fence
}

func codeList(items []string) string {
	if len(items) == 0 {
		return "no scopes"
	}
	spans := make([]string, len(items))
	for i, item := range items {
		spans[i] = code(item)
	}
	return strings.Join(spans, ", ")
}

// safeURL percent-encodes what could end a link, a code span or a table cell.
func safeURL(url string) string {
	var safe strings.Builder
	for _, b := range []byte(url) {
		if b <= ' ' || b > '~' || strings.IndexByte("<>`|\\\"", b) >= 0 {
			fmt.Fprintf(&safe, "%%%02X", b)
		} else {
			safe.WriteByte(b)
		}
	}
	return safe.String()
}

func jsonList(items []string) (string, error) {
	list, err := json.Marshal(join(items))
	return string(list), err
}

func jsonScope(scopes []string) (string, error) {
	text, err := json.Marshal(strings.Join(scopes, " "))
	return string(text), err
}

func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)
	}), " ")
}
