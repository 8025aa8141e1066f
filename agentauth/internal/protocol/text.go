package protocol

import (
	"fmt"
	"strings"
	"unicode"
)

const maxAgentName = 100 // characters

// AgentName makes the name that an agent gives itself fit to store and to show.
func AgentName(text string) string { return OneLine(text, maxAgentName) }

// OneLine drops what is invisible or reorders text, and cuts what is too long.
func OneLine(text string, limit int) string {
	text = strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) || unicode.IsSpace(r) {
			return r
		}
		return -1
	}, text)
	line := []rune(strings.Join(strings.Fields(text), " "))
	if len(line) > limit {
		return string(line[:limit-1]) + "…"
	}
	return string(line)
}

// SplitScopes also splits at commas, which agents write and no scope holds.
func SplitScopes(text string) []string { return strings.Fields(strings.ReplaceAll(text, ",", " ")) }

// PercentEncode encodes the bytes in also, and all that are not visible ASCII.
func PercentEncode(text, also string) string {
	var encoded strings.Builder
	for _, b := range []byte(text) {
		if b <= ' ' || b > '~' || strings.IndexByte(also, b) >= 0 {
			fmt.Fprintf(&encoded, "%%%02X", b)
		} else {
			encoded.WriteByte(b)
		}
	}
	return encoded.String()
}
