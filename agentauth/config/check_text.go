package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
)

const (
	maxNameLength = 100  // names that people see
	maxTextLength = 1000 // descriptions and the contact
	maxWordBytes  = 256  // scopes, client ids, header and cookie names
	maxFileBytes  = 4096 // file names
)

// Parsers turn the bytes of another encoding into U+FFFD, which is refused too.
var errNotUTF8 = errors.New("the text is not valid UTF-8; save the configuration as UTF-8")

// checkText accepts one line for people to read.
func checkText(text string, maxLength int) error {
	switch {
	case strings.ContainsRune(text, utf8.RuneError):
		return errNotUTF8
	case strings.ContainsFunc(text, isControl):
		return errors.New("the text holds a line break or a control character; write it as one plain line")
	case utf8.RuneCountInString(text) > maxLength:
		return fmt.Errorf("the text is longer than %d characters; shorten it", maxLength)
	}
	return checkNoPlaceholder(text)
}

// isControl includes what breaks or reorders a line outside ASCII.
func isControl(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp) ||
		'\u202a' <= r && r <= '\u202e' || '\u2066' <= r && r <= '\u2069'
}

// checkNoPlaceholder refuses a placeholder where it would silently stay text.
func checkNoPlaceholder(text string) error {
	for _, opening := range []string{"{env.", "{file.", "{http."} {
		if strings.Contains(text, opening) {
			return errors.New("placeholders are not replaced here; write the value itself, or {$NAME} for an environment variable in a Caddyfile")
		}
	}
	return nil
}

// checkWord accepts a name that a program compares.
func checkWord(word string) error {
	foreign := func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' }
	if word == "" || len(word) > maxWordBytes || strings.ContainsFunc(word, foreign) {
		return fmt.Errorf("write 1 to %d printable ASCII characters, without spaces, quotes or backslashes", maxWordBytes)
	}
	return checkNoPlaceholder(word)
}

// checkListedWord is [checkWord] for lists, where a comma is a slip.
func checkListedWord(word string) error {
	if strings.Contains(word, ",") {
		return errors.New("it holds a comma; separate names with spaces alone")
	}
	return checkWord(word)
}

func checkFileName(name string) error { return checkText(name, maxFileBytes) }

func checkDomain(domain string) error {
	if len(domain) > maxWordBytes || !address.IsDomain(address.NormalizeDomain(domain)) {
		return errors.New("this is not a domain name; write each like example.com, with no @, comma or wildcard")
	}
	return nil
}

// oneOf returns a check that accepts only the choices.
func oneOf[T ~string](choices ...T) func(T) error {
	return func(value T) error {
		if slices.Contains(choices, value) {
			return nil
		}
		return fmt.Errorf("%q is not a choice; write one of %s", value, join(choices))
	}
}

func join[T ~string](words []T) string {
	texts := make([]string, len(words))
	for i, word := range words {
		texts[i] = string(word)
	}
	return strings.Join(texts, ", ")
}

// checkWords checks a list of distinct words. An error's option is the word.
func checkWords[T ~string](words []T, check func(T) error) error {
	return checkNamed(words, func(word T) string { return string(word) }, check)
}

// checkNamed checks a list of items with distinct names. An error's option
// begins with the item's name.
func checkNamed[T any](items []T, nameOf func(T) string, check func(T) error) error {
	seen := make(map[string]bool, len(items))
	for _, item := range items {
		name := nameOf(item)
		if seen[name] {
			return at(name, errors.New("it is given twice; remove one"))
		}
		seen[name] = true
	}
	for _, item := range items {
		if err := check(item); err != nil {
			return at(nameOf(item), err)
		}
	}
	return nil
}
