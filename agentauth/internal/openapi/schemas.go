package openapi

import (
	"cmp"
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
)

// maxParts bounds the schemas that allOf joins into one.
const maxParts = 100

var anyValue = new(Schema)

// schemas holds those that are converted already, or under way.
type schemas map[*openapi3.Schema]*Schema

func (known schemas) of(ref *openapi3.SchemaRef) *Schema {
	if ref == nil || ref.Value == nil {
		return anyValue
	}
	from := ref.Value
	if isBareReference(from) && from.AllOf[0].Value != nil {
		from = from.AllOf[0].Value // so that a cycle shows at its first turn
	}
	if schema := known[from]; schema != nil {
		return schema
	}
	schema := new(Schema)
	known[from] = schema
	var required []string
	fields := openapi3.Schemas{}
	// The schema itself comes last, and overrides what it includes.
	for _, part := range slices.Backward(partsOf(from, nil)) {
		known.merge(schema, part)
		maps.Copy(fields, part.Properties)
		required = append(required, part.Required...)
	}
	slices.Sort(required)
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		_, isRequired := slices.BinarySearch(required, name)
		schema.Fields = append(schema.Fields, Field{Name: name, Required: isRequired, Schema: known.of(fields[name])})
	}
	return schema
}

func isBareReference(s *openapi3.Schema) bool {
	return len(s.AllOf) == 1 && reflect.DeepEqual(*s, openapi3.Schema{AllOf: s.AllOf, Extensions: s.Extensions})
}

// partsOf appends s, and all that a value of s must also be.
func partsOf(s *openapi3.Schema, parts []*openapi3.Schema) []*openapi3.Schema {
	if s == nil || len(parts) == maxParts || slices.Contains(parts, s) {
		return parts
	}
	parts = append(parts, s)
	for _, part := range s.AllOf {
		parts = partsOf(part.Value, parts)
	}
	if choices := choicesOf(s); len(choices) == 1 {
		parts = partsOf(choices[0].Value, parts)
	}
	return parts
}

// choicesOf leaves out null, which generators add to each optional value.
func choicesOf(s *openapi3.Schema) openapi3.SchemaRefs {
	return slices.DeleteFunc(slices.Concat(s.OneOf, s.AnyOf), func(ref *openapi3.SchemaRef) bool {
		return ref.Value == nil || ref.Value.Type.Is("null")
	})
}

func (known schemas) merge(into *Schema, part *openapi3.Schema) {
	types := slices.DeleteFunc(slices.Clone(part.Type.Slice()), func(name string) bool { return name == "null" })
	into.Type = cmp.Or(strings.Join(types, " or "), into.Type)
	into.Format = cmp.Or(part.Format, into.Format)
	into.Description = cmp.Or(part.Description, into.Description)
	into.Default = cmp.Or(asJSON(part.Default), into.Default)
	into.Example = cmp.Or(asJSON(part.Example), into.Example)
	into.Minimum, into.Maximum = cmp.Or(part.Min, into.Minimum), cmp.Or(part.Max, into.Maximum)
	into.ReadOnly, into.WriteOnly = into.ReadOnly || part.ReadOnly, into.WriteOnly || part.WriteOnly
	if part.Const != nil {
		into.Enum = []string{asJSON(part.Const)}
	} else if len(part.Enum) > 0 {
		into.Enum = make([]string, len(part.Enum))
		for i, choice := range part.Enum {
			into.Enum[i] = asJSON(choice)
		}
	}
	if part.Items != nil {
		into.Items = known.of(part.Items)
	}
	if values := part.AdditionalProperties.Schema; values != nil {
		into.Values = known.of(values)
	}
	if choices := choicesOf(part); len(choices) > 1 {
		into.OneOf = make([]*Schema, len(choices))
		for i, choice := range choices {
			into.OneOf[i] = known.of(choice)
		}
	}
}

func asJSON(data any) string {
	if data == nil {
		return ""
	}
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(data) // it came from JSON
	return strings.TrimSpace(text.String())
}
