package openapi

import (
	"fmt"

	"go.yaml.in/yaml/v4"
)

var errTooDeep = fmt.Errorf("it nests more than %d deep", maxDepth)

// value is a node that knows its file. It is never an alias.
type value struct {
	*yaml.Node
	file *file
}

type member struct {
	name  string
	value value
}

func (v value) errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %w", v.file.shown, v.Line, fmt.Errorf(format, args...))
}

func (v value) isNull() bool { return v.Kind == yaml.ScalarNode && v.ShortTag() == "!!null" }

func (v value) child(i int) value {
	node := v.Content[i]
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	return value{node, v.file}
}

func (v value) checkDepth(depth int) error {
	if depth > maxDepth {
		return v.errorf("%w", errTooDeep)
	}
	for _, node := range v.Content {
		if err := (value{node, v.file}).checkDepth(depth + 1); err != nil {
			return err
		}
	}
	return nil
}

// items returns a list's items, or else v as the only one.
func (v value) items() []value {
	if v.Kind != yaml.SequenceNode {
		return []value{v}
	}
	items := make([]value, len(v.Content))
	for i := range items {
		items[i] = v.child(i)
	}
	return items
}

// members returns a mapping's own members, then those that YAML's << merges in
// under other names.
func (v value) members() []member {
	members, merged := v.ownMembers()
	if merged == nil {
		return members
	}
	named, visited := map[string]bool{}, map[*yaml.Node]bool{v.Node: true}
	for _, m := range members {
		named[m.name] = true
	}
	for len(merged) > 0 {
		next := merged[0]
		if merged = merged[1:]; visited[next.Node] {
			continue
		}
		visited[next.Node] = true
		inherited, further := next.ownMembers()
		merged = append(further, merged...)
		for _, m := range inherited {
			if !named[m.name] {
				members, named[m.name] = append(members, m), true
			}
		}
	}
	return members
}

func (v value) ownMembers() (members []member, merged []value) {
	if v.Node == nil || v.Kind != yaml.MappingNode {
		return nil, nil
	}
	members = make([]member, 0, len(v.Content)/2)
	for i := 0; i+1 < len(v.Content); i += 2 {
		if key := v.child(i); key.ShortTag() == "!!merge" {
			merged = append(merged, v.child(i+1).items()...)
		} else {
			members = append(members, member{key.Value, v.child(i + 1)})
		}
	}
	return members, merged
}
