package openapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v4"
	"golang.org/x/text/encoding/unicode"
)

var (
	controlCharacter = regexp.MustCompile(`[\x01-\x08\x0b\x0c\x0e-\x1f\x7f-\x{84}\x{86}-\x{9f}]`)
	tabIndent        = regexp.MustCompile(`^ *\t`)
)

// parse reads JSON or YAML, whatever the file is called.
func parse(f *file, data []byte) (value, error) {
	data, err := toUTF8(f, data)
	if err != nil {
		return value{}, err
	}
	start := bytes.TrimSpace(data)
	switch {
	case bytes.HasPrefix(start, []byte("<")):
		return value{}, fmt.Errorf("%s:1: this is not an API description, but HTML or XML; download the raw JSON or YAML", f.shown)
	case bytes.HasPrefix(start, []byte("//")), bytes.HasPrefix(start, []byte("/*")):
		return value{}, fmt.Errorf("%s:1: JSON has no comments; remove them", f.shown)
	}
	var jsonErr error
	// YAML's parser rejects some JSON, such as an escaped surrogate pair.
	if bytes.HasPrefix(start, []byte("{")) {
		var top *yaml.Node
		if top, jsonErr = parseJSON(f, data); jsonErr == nil || strings.EqualFold(path.Ext(f.name), ".json") {
			return value{top, f}, jsonErr
		}
	}
	if bytes.HasPrefix(start, []byte("%YAML 1.2")) {
		start[0] = '#' // the parser reads that version, and refuses its name
	}
	var document yaml.Node
	switch err := yaml.Unmarshal(data, &document); {
	case err != nil && jsonErr != nil:
		return value{}, jsonErr
	case err != nil:
		return value{}, explainYAML(f, data, err)
	case len(document.Content) == 0:
		return value{}, fmt.Errorf("%s: the file is empty", f.shown)
	}
	top := value{document.Content[0], f}
	return top, top.checkDepth(1)
}

// explainYAML adds the place and the cause where the parser leaves them out.
func explainYAML(f *file, data []byte, err error) error {
	flaw, ok := errors.AsType[*yaml.LoadError](err)
	if !ok {
		return fmt.Errorf("%s: %w", f.shown, err)
	}
	number, cause := flaw.Mark.Line, strings.TrimSpace(flaw.Message+" "+flaw.ContextMsg)
	if at := controlCharacter.FindIndex(data); number == 0 && at != nil {
		number = 1 + bytes.Count(data[:at[0]], []byte("\n"))
	}
	if lines := bytes.SplitN(data, []byte("\n"), number+1); number > 0 && number <= len(lines) && tabIndent.Match(lines[number-1]) {
		cause += "; indent with spaces, and not with tabs"
	}
	return fmt.Errorf("%s:%d: reading YAML: %s", f.shown, max(number, 1), cause)
}

// toUTF8 takes UTF-8 and UTF-16, which JSON and YAML allow, with or without a
// byte-order mark. A code page could only be guessed.
func toUTF8(f *file, data []byte) ([]byte, error) {
	var err error
	switch start := string(data[:min(2, len(data))]); {
	case start == "\xff\xfe" || len(start) == 2 && start[1] == 0:
		data, err = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Bytes(data)
	case start == "\xfe\xff" || len(start) == 2 && start[0] == 0:
		data, err = unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder().Bytes(data)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.shown, err)
	}
	number := 0
	for line := range bytes.Lines(data) {
		if number++; !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("%s:%d: this is not UTF-8 or UTF-16 text; save the file as UTF-8", f.shown, number)
		}
	}
	return bytes.TrimLeft(data, "\ufeff"), nil
}

// jsonParser builds YAML's nodes, so that all else knows one kind of tree.
type jsonParser struct {
	*json.Decoder
	data    []byte
	line    int
	counted int64 // the offset at which line holds
}

func parseJSON(f *file, data []byte) (*yaml.Node, error) {
	p := &jsonParser{Decoder: json.NewDecoder(bytes.NewReader(data)), data: data, line: 1}
	p.UseNumber()
	top, err := p.node(1)
	if err == nil {
		if _, err = p.Token(); errors.Is(err, io.EOF) {
			return top, nil
		}
		err = errors.New("text follows the closing brace")
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return nil, fmt.Errorf("%s:%d: reading JSON: %w", f.shown, p.currentLine(), err)
}

func (p *jsonParser) currentLine() int {
	p.line += bytes.Count(p.data[p.counted:p.InputOffset()], []byte("\n"))
	p.counted = p.InputOffset()
	return p.line
}

func (p *jsonParser) node(depth int) (*yaml.Node, error) {
	if depth > maxDepth {
		return nil, errTooDeep
	}
	token, err := p.Token()
	if err != nil {
		return nil, err
	}
	node := &yaml.Node{Kind: yaml.ScalarNode, Line: p.currentLine()}
	switch token := token.(type) {
	case string:
		node.Tag, node.Value = "!!str", token
	case json.Number:
		node.Tag, node.Value = "!!float", token.String()
	case bool:
		node.Tag, node.Value = "!!bool", strconv.FormatBool(token)
	case nil:
		node.Tag = "!!null"
	case json.Delim:
		if node.Kind = yaml.MappingNode; token == '[' {
			node.Kind = yaml.SequenceNode
		}
		for p.More() {
			child, err := p.node(depth + 1)
			if err != nil {
				return nil, err
			}
			node.Content = append(node.Content, child)
		}
		_, err = p.Token()
	}
	return node, err
}
