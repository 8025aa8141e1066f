package discovery

import (
	"strings"
	"unicode"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// These functions keep configured text from becoming Markdown structure. Their
// callers do their part by never starting a line with it.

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
func safeURL(url string) string { return protocol.PercentEncode(url, "<>`|\\\"") }

// oneLine also drops the tag characters, which a model reads and a person cannot see.
func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) || 0xE0000 <= r && r <= 0xE007F
	}), " ")
}

// shorten returns text on one line of about limit bytes at most.
func shorten(text string, limit int) string {
	// Spacing shrinks, so a little more than the limit is looked at.
	line := oneLine(strings.ToValidUTF8(text[:min(len(text), 4*limit)], ""))
	if len(line) <= limit && len(text) <= 4*limit || limit == 0 {
		return line
	}
	line = strings.ToValidUTF8(line[:min(len(line), limit)], "")
	if space := strings.LastIndexByte(line, ' '); space > limit/2 {
		line = line[:space]
	}
	return line + "…"
}
