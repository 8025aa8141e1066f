package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// Template is a value with placeholders, split so that what is put in for one
// is never scanned for another.
type Template []Part

// Part is a run of text or one placeholder.
type Part struct {
	Kind PartKind
	Text string
}

// PartKind says what the Text of a [Part] is.
type PartKind int

// The kinds of part.
const (
	// Literal is text, with its escapes removed.
	Literal PartKind = iota

	// UserPlaceholder is what follows "http.auth.user.": registration, scopes,
	// status, id, email, provider, platform or attr.<name>.
	UserPlaceholder

	// SecretPlaceholder is "env.X" or "file.X".
	SecretPlaceholder

	// RequestPlaceholder is the full name of any other placeholder.
	RequestPlaceholder
)

const (
	userPrefix       = "http.auth.user."
	attributePrefix  = "attr."
	maxTemplateBytes = 8192
)

var userFacts = []string{"registration", "scopes", "status", "id", "email", "provider", "platform"}

var (
	// A placeholder's name begins with a word and holds no space or quote,
	// which sets it apart from JSON. Only a file's name may hold anything.
	placeholderPattern = regexp.MustCompile(`^\{(file\.[^{}]*|[A-Za-z_][\w-]*(?:\.[^{}\s"]*)?)\}`)

	// Braces that begin like this were meant as a placeholder.
	intendedPattern = regexp.MustCompile(`^\{\s*(?:env|file|http)\.`)
)

// ParseTemplate splits text at its placeholders. \{ and \} are plain braces,
// as are braces that hold no placeholder's name, such as those of JSON. Errors
// repeat no literal text, which may be a secret.
func ParseTemplate(text string) (Template, error) {
	if len(text) > maxTemplateBytes {
		return nil, fmt.Errorf("the value is longer than %d bytes; shorten it, or read it with {file.*}", maxTemplateBytes)
	}
	if strings.ContainsRune(text, utf8.RuneError) {
		return nil, errNotUTF8
	}
	var template Template
	for text != "" {
		part, length, err := nextPart(text)
		if err != nil {
			return nil, err
		}
		if last := len(template) - 1; last >= 0 && part.Kind == Literal && template[last].Kind == Literal {
			template[last].Text += part.Text
		} else {
			template = append(template, part)
		}
		text = text[length:]
	}
	return template, nil
}

// nextPart reads the part that text begins with, and says how many bytes it took.
func nextPart(text string) (Part, int, error) {
	if strings.HasPrefix(text, `\{`) || strings.HasPrefix(text, `\}`) {
		return Part{Literal, text[1:2]}, 2, nil
	}
	if match := placeholderPattern.FindStringSubmatch(text); match != nil {
		part, err := placeholderPart(match[1])
		return part, len(match[0]), err
	}
	if intendedPattern.MatchString(text) {
		return Part{}, 0, errors.New(`a placeholder is not closed, or holds a space or a brace; write it like {env.NAME}, or \{ for a plain brace`)
	}
	length := len(text)
	if next := strings.IndexAny(text[1:], `{\`); next >= 0 {
		length = next + 1
	}
	return Part{Literal, text[:length]}, length, nil
}

func placeholderPart(name string) (Part, error) {
	if name == "env." || name == "file." {
		return Part{}, fmt.Errorf("{%s} names nothing; write it like {env.NAME} or {file./run/secrets/name}", name)
	}
	if strings.HasPrefix(name, "env.") || strings.HasPrefix(name, "file.") {
		return Part{SecretPlaceholder, name}, nil
	}
	fact, aboutUser := strings.CutPrefix(name, userPrefix)
	if !aboutUser {
		return Part{RequestPlaceholder, name}, nil
	}
	attribute, isAttribute := strings.CutPrefix(fact, attributePrefix)
	if known := slices.Contains(userFacts, fact) || isAttribute && attribute != ""; !known {
		return Part{}, fmt.Errorf("%q is not a placeholder; after %s write one of %s or attr.<name>",
			"{"+name+"}", userPrefix, strings.Join(userFacts, ", "))
	}
	return Part{UserPlaceholder, fact}, nil
}
