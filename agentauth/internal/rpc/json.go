package rpc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
)

// maxMembers bounds the objects that describe a call, not its arguments.
const maxMembers = 64

// object is a JSON object's members. Those that are null are there too.
type object map[string]json.RawMessage

// checkJSON must pass text before the functions below are given any part of it.
func checkJSON(text []byte) error {
	if bytes.HasPrefix(text, []byte("\ufeff")) {
		return errors.New("the JSON begins with a byte-order mark; remove it")
	}
	if nestsTooDeeply(text) {
		return fmt.Errorf("the JSON is nested more than %d deep", maxDepth)
	}
	if !json.Valid(text) {
		return fmt.Errorf("the JSON is malformed: %w", json.Unmarshal(text, new(struct{})))
	}
	return nil
}

func nestsTooDeeply(text []byte) bool {
	depth, inString := 0, false
	for i := 0; i < len(text) && depth <= maxDepth; i++ {
		switch c := text[i]; {
		case c == '"':
			inString = !inString
		case inString && c == '\\':
			i++
		case inString:
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
	}
	return depth > maxDepth
}

// eachCall visits text, or each of its elements if it is a batch.
func eachCall(text []byte, visit func(call json.RawMessage) error) error {
	if err := checkJSON(text); err != nil {
		return err
	}
	if bytes.TrimSpace(text)[0] != '[' {
		return visit(text)
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	if _, err := decoder.Token(); err != nil {
		return err
	}
	size := 0
	for ; decoder.More() && size <= maxBatch; size++ {
		var call json.RawMessage
		if err := decoder.Decode(&call); err != nil {
			return err
		}
		if err := visit(call); err != nil {
			return err
		}
	}
	return checkBatch(size)
}

// readObject refuses a member that is repeated, or that might pass for one of
// the known ones. Errors call the object what.
func readObject(text json.RawMessage, what string, known []string) (object, error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	if open, _ := decoder.Token(); open != json.Delim('{') {
		return nil, errors.New(what + " must be a JSON object")
	}
	members := object{}
	for decoder.More() {
		var value json.RawMessage
		key, err := decoder.Token()
		if err == nil {
			err = decoder.Decode(&value)
		}
		if err != nil {
			return nil, err
		}
		name, _ := key.(string)
		switch meant := lookalike(name, known); {
		case members[name] != nil:
			return nil, fmt.Errorf("the member %.60q is repeated; send it once", name)
		case meant != "" && meant != name:
			return nil, fmt.Errorf("some servers read the member %.60q as %q; spell it so, or remove it", name, meant)
		case len(members) == maxMembers:
			return nil, fmt.Errorf("%s has more than %d members", what, maxMembers)
		}
		members[name] = value
	}
	return members, nil
}

// has reports whether a member is there, and not null.
func (o object) has(name string) bool { return o[name] != nil && string(o[name]) != "null" }

func (o object) text(name string) (text string, err error) {
	if !o.has(name) || json.Unmarshal(o[name], &text) != nil {
		return "", fmt.Errorf("the member %q must be a string", name)
	}
	return text, nil
}
