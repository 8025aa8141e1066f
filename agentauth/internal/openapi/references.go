package openapi

import (
	"net/url"
	"path"
	"path/filepath"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"
)

var unescapePointer = strings.NewReplacer("~1", "/", "~0", "~")

// follow returns what v refers to in the end, which is v if it is no reference.
func (b *bundler) follow(v value) (value, bool) {
	for range maxDepth {
		target, found := b.followOnce(v)
		if !found || target == v {
			return target, found
		}
		v = target
	}
	b.skip(v, "the reference leads back to itself")
	return value{}, false
}

// followOnce fails the load for a file that cannot be read, which the operator
// can mend. A pointer that leads nowhere is the publisher's slip, and is skipped.
func (b *bundler) followOnce(v value) (value, bool) {
	ref := find(v, "$ref")
	if ref.Node == nil || ref.ShortTag() != "!!str" {
		return v, true
	}
	location, pointer, _ := strings.Cut(ref.Value, "#")
	if strings.Contains(location, ":") || strings.HasPrefix(location, "//") {
		b.skip(ref, "%.200q is a URL, and nothing is fetched", ref.Value)
		return value{}, false
	}
	name := v.file.name
	if location = strings.ReplaceAll(unescape(location), `\`, "/"); location != "" {
		name = path.Join(path.Dir(name), location)
	}
	if path.IsAbs(location) || !filepath.IsLocal(name) {
		b.fail(ref.errorf("%.200q lies outside the description's folder; move it there, or bundle the files into one", ref.Value))
		return value{}, false
	}
	top, err := b.files.top(name)
	if err != nil {
		b.fail(ref.errorf("following %.200q: %w", ref.Value, err))
		return value{}, false
	}
	target := b.descend(top, unescape(pointer))
	if target.Node == nil || target == v {
		b.skip(ref, "%.200q leads nowhere", ref.Value)
		return value{}, false
	}
	return target, true
}

// descend follows a JSON pointer. The value has no node if there is none.
func (b *bundler) descend(v value, pointer string) value {
	if pointer = strings.TrimPrefix(pointer, "/"); pointer == "" {
		return v
	}
	for step := range strings.SplitSeq(pointer, "/") {
		if v = b.step(v, unescapePointer.Replace(step)); v.Node == nil {
			break
		}
	}
	return v
}

func (b *bundler) step(from value, name string) value {
	if i, err := strconv.Atoi(name); err == nil && from.Kind == yaml.SequenceNode && 0 <= i && i < len(from.Content) {
		return from.child(i)
	}
	index, found := b.indexes[from.Node]
	if !found {
		// Split files put a reference where a section would be. The empty
		// index ends a way that leads through itself.
		index = map[string]value{}
		b.indexes[from.Node] = index
		section, _ := b.follow(from)
		for _, m := range append(section.members(), from.members()...) {
			index[m.name] = m.value
		}
	}
	return index[name]
}

// find returns a member of a mapping. The value has no node if there is none.
func find(v value, name string) value {
	for _, m := range v.members() {
		if m.name == name {
			return m.value
		}
	}
	return value{}
}

func unescape(text string) string {
	if decoded, err := url.PathUnescape(text); err == nil {
		return decoded
	}
	return text
}
