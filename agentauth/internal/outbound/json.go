package outbound

import (
	"bytes"
	"encoding/json"
	"errors"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// The errors never repeat the document, which may hold secrets.
var (
	// ErrNotJSON means that the data is not one JSON value in UTF-8.
	ErrNotJSON = errors.New("not JSON in UTF-8")
	// ErrMissing means that a path leads nowhere, or to null.
	ErrMissing = errors.New("no such field")
	// ErrNotScalar means that a path stops short of a single value.
	ErrNotScalar = errors.New("an object or an array, not a single value")
)

// Document is valid JSON whose shape only the operator knows. A path into it is
// member names and array indexes joined by dots, such as results.0.id.
type Document struct {
	root json.RawMessage
	// chosen holds the element that each * stands for, by the path up to it.
	chosen map[string]json.RawMessage
}

// ParseJSON checks data, which may begin with a byte-order mark.
func ParseJSON(data []byte) (Document, error) {
	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	// encoding/json would replace bad UTF-8, and so could make two ids one.
	if !utf8.Valid(data) || !json.Valid(data) {
		return Document{}, ErrNotJSON
	}
	return Document{root: bytes.TrimSpace(data)}, nil
}

// Text returns the string, number or boolean at path. A number keeps the
// spelling that it has in the document, so that a large id stays exact.
func (d Document) Text(path string) (string, error) {
	value := d.at(strings.Split(path, "."))
	if len(value) == 0 {
		return "", ErrMissing
	}
	switch value[0] {
	case 'n':
		return "", ErrMissing
	case '{', '[':
		return "", ErrNotScalar
	case '"':
		var text string
		err := json.Unmarshal(value, &text)
		return text, err
	default:
		return string(value), nil
	}
}

// Choices yields the document once for each way to choose elements, of arrays
// or objects, for the steps of path that are *. In a document that it yields,
// any path that begins the same way leads through the same elements.
func (d Document) Choices(path string) iter.Seq[Document] {
	return func(yield func(Document) bool) { d.choose(strings.Split(path, "."), 0, yield) }
}

func (d Document) choose(steps []string, from int, yield func(Document) bool) bool {
	star := from + slices.Index(steps[from:], "*")
	if star < from {
		return yield(d)
	}
	for _, element := range children(d.at(steps[:star])) {
		next := Document{root: d.root, chosen: map[string]json.RawMessage{strings.Join(steps[:star+1], "."): element}}
		maps.Copy(next.chosen, d.chosen)
		if !next.choose(steps, star+1, yield) {
			return false
		}
	}
	return true
}

// at returns the value that steps lead to, or nil.
func (d Document) at(steps []string) json.RawMessage {
	if len(steps) == 0 {
		return d.root
	}
	if element, ok := d.chosen[strings.Join(steps, ".")]; ok {
		return element
	}
	return child(d.at(steps[:len(steps)-1]), steps[len(steps)-1])
}

func children(value json.RawMessage) (elements []json.RawMessage) {
	var members map[string]json.RawMessage
	if json.Unmarshal(value, &members) == nil {
		return slices.Collect(maps.Values(members))
	}
	_ = json.Unmarshal(value, &elements) // Anything else has none.
	return elements
}

// child returns a member of an object or an element of an array, or nil.
func child(value json.RawMessage, step string) json.RawMessage {
	var members map[string]json.RawMessage
	if json.Unmarshal(value, &members) == nil {
		return members[step]
	}
	var elements []json.RawMessage
	index, err := strconv.ParseUint(step, 10, 64)
	if err != nil || json.Unmarshal(value, &elements) != nil || index >= uint64(len(elements)) {
		return nil
	}
	return elements[index]
}
