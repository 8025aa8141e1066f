package outbound

import (
	"bytes"
	"encoding/json"
	"errors"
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
	value := d.root
	for step := range strings.SplitSeq(path, ".") {
		value = child(value, step)
	}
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
