package openapi

import (
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v4"
)

// object is a JSON object on its way to kin-openapi.
type object = map[string]any

// bundler copies the members in [membersOf] from all files into one document.
// The schemas that references lead to are numbered and stored once, since they
// form cycles. Whatever else is referred to is copied in place.
type bundler struct {
	files   *files
	swagger bool

	schemas []value
	numbers map[*yaml.Node]int
	indexes map[*yaml.Node]map[string]value // of the mappings that pointers lead through

	copied  int
	skipped []string
	noted   map[*yaml.Node]bool
	err     error // the first, which ends the work
}

// bundle is a description as one document.
type bundle struct {
	json    []byte
	swagger bool
	skipped []string
}

func bundleFile(path string) (bundle, error) {
	all, main, err := openFiles(path)
	if err != nil {
		return bundle{}, err
	}
	defer all.close()
	b := &bundler{files: all, numbers: map[*yaml.Node]int{}, indexes: map[*yaml.Node]map[string]value{}, noted: map[*yaml.Node]bool{}}
	if b.swagger, err = isSwagger(main); err != nil {
		return bundle{}, err
	}
	document, schemas := b.copyMapping(main, aDocument, 1), object{}
	for i := 0; i < len(b.schemas); i++ { // the list grows meanwhile
		schemas[strconv.Itoa(i)] = b.copySchema(b.schemas[i], 1)
	}
	if b.err != nil {
		return bundle{}, b.err
	}
	if b.swagger {
		document["swagger"], document["definitions"] = "2.0", schemas
	} else {
		document["openapi"], document["components"] = "3.1.0", object{"schemas": schemas}
	}
	encoded, err := json.Marshal(document)
	return bundle{encoded, b.swagger, b.skipped}, err
}

// isSwagger tells the version, which kin-openapi's loaders do not check.
func isSwagger(main value) (bool, error) {
	for _, m := range main.members() {
		major, _, _ := strings.Cut(m.value.Value, ".")
		switch {
		case m.name == "swagger" && major == "2":
			return true, nil
		case m.name == "openapi" && major == "3":
			return false, nil
		case m.name == "swagger" || m.name == "openapi" || m.name == "swaggerVersion":
			return false, m.value.errorf("%s %.20q is not supported; convert the file to Swagger 2.0, or OpenAPI 3.0 or 3.1", m.name, m.value.Value)
		}
	}
	return false, main.errorf("this is not an API description: it has no member openapi or swagger at its top")
}

func (b *bundler) fail(err error) {
	if b.err == nil {
		b.err = err
	}
}

func (b *bundler) skip(v value, format string, args ...any) {
	if !b.noted[v.Node] {
		b.noted[v.Node] = true
		b.skipped = append(b.skipped, v.errorf(format, args...).Error())
	}
}

// copy returns v as JSON of a shape, or nil if it has nothing of use.
func (b *bundler) copy(v value, want shape, depth int) any {
	if b.copied += 1 + len(v.Value)/64; b.copied > maxValues {
		b.fail(v.errorf("with its aliases and references expanded, the description has more than %d values", maxValues))
	} else if depth > maxDepth {
		b.fail(v.errorf("with its aliases and references expanded, %w", errTooDeep))
	}
	if b.err != nil || v.isNull() {
		return nil
	}
	switch want {
	case someData:
		return b.copyData(v, depth)
	case aSchema:
		return b.copySchema(v, depth)
	}
	target, found := b.follow(v)
	switch {
	case !found:
		return nil
	case itemsOf[want] != 0:
		return b.copyList(target, itemsOf[want], depth)
	case want == aText || want == aFlag || want == aNumber:
		return b.copyScalar(target, want)
	case target.Kind != yaml.MappingNode:
		b.skip(target, "a mapping belongs here")
		return nil
	}
	copied := b.copyMapping(target, want, depth)
	if target != v && membersOf[want] != nil {
		maps.Copy(copied, b.copyMapping(v, want, depth)) // what stands beside the $ref
	}
	if want == aParameter && (copied["name"] == nil || copied["in"] == nil) {
		b.skip(target, "the parameter lacks name or in")
		return nil
	}
	return copied
}

func (b *bundler) copyList(v value, want shape, depth int) []any {
	list := []any{}
	for _, item := range v.items() {
		if copied := b.copy(item, want, depth+1); copied != nil {
			list = append(list, copied)
		}
	}
	return list
}

func (b *bundler) copyMapping(v value, of shape, depth int) object {
	copied := object{}
	for _, m := range v.members() {
		want := b.shapeOf(m, of)
		if want == 0 {
			continue
		}
		if _, twice := copied[m.name]; twice {
			b.skip(m.value, "%.80q is given twice, and this one counts", m.name)
		}
		if inner := b.copy(m.value, want, depth+1); inner != nil {
			copied[m.name] = inner
		}
	}
	return copied
}

// shapeOf returns 0 for a member that is not to be copied.
func (b *bundler) shapeOf(m member, in shape) shape {
	switch {
	case in == responses && (len(m.name) != 3 || m.name[0] != '2'), in == paths && strings.HasPrefix(m.name, "x-"):
		return 0
	case in == paths && (!strings.HasPrefix(m.name, "/") || len(m.name) > maxPathBytes || strings.ContainsFunc(m.name, unicode.IsControl)):
		b.skip(m.value, "%.80q is not a path that begins with a slash, of up to %d bytes", m.name, maxPathBytes)
		return 0
	case in == aPathItem && membersOf[in][m.name] == 0 && membersOf[in][strings.ToLower(m.name)] != 0:
		b.skip(m.value, "write %q in lower case", m.name)
		return 0
	case in == aSchema && m.name == "required" && m.value.ShortTag() == "!!bool":
		return 0 // the enclosing schema takes it over
	case in == aSchema && m.name == "additionalProperties" && m.value.Kind == yaml.ScalarNode:
		return 0
	case valuesOf[in] != 0:
		return valuesOf[in]
	}
	return membersOf[in][m.name]
}

// copyScalar goes by the spelling and not by the type, so that a title of 1.0
// is text and a required of "true" is true.
func (b *bundler) copyScalar(v value, want shape) any {
	word := strings.ToLower(v.Value)
	number, err := strconv.ParseFloat(word, 64)
	switch {
	case want == aText && v.Kind == yaml.ScalarNode:
		return v.Value
	case want == aFlag && slices.Contains([]string{"true", "yes", "false", "no"}, word):
		return word == "true" || word == "yes"
	case want == aNumber && err == nil && !math.IsInf(number, 0) && !math.IsNaN(number):
		return number
	}
	b.skip(v, "%s belongs here", map[shape]string{aText: "text", aFlag: "true or false", aNumber: "a number"}[want])
	return nil
}

func (b *bundler) copyData(v value, depth int) any {
	switch tag := v.ShortTag(); {
	case v.Kind == yaml.MappingNode:
		return b.copyMapping(v, someData, depth)
	case v.Kind == yaml.SequenceNode:
		return b.copyList(v, someData, depth)
	case tag == "!!bool":
		return strings.EqualFold(v.Value, "true")
	case (tag == "!!int" || tag == "!!float") && json.Unmarshal([]byte(v.Value), new(float64)) == nil:
		return json.RawMessage(v.Value)
	}
	return v.Value
}

// copySchema returns the schema of any value where v is of no use.
func (b *bundler) copySchema(v value, depth int) object {
	if v.Kind != yaml.MappingNode {
		if v.ShortTag() != "!!bool" {
			b.skip(v, "a schema belongs here")
		}
		return object{}
	}
	schema := b.copyMapping(v, aSchema, depth)
	// Many files mark a property itself as required, as JSON Schema once did.
	for _, property := range find(v, "properties").members() {
		if required := find(property.value, "required"); required.Node != nil && required.Value == "true" {
			names, _ := schema["required"].([]any)
			schema["required"] = append(names, property.name)
		}
	}
	target, found := b.followOnce(v)
	if !found || target == v {
		return schema
	}
	// Wrapped in allOf, a reference keeps what stands beside it, and no
	// reference leads straight to another.
	others, _ := schema["allOf"].([]any)
	schema["allOf"] = append(others, object{"$ref": b.referenceTo(target)})
	return schema
}

func (b *bundler) referenceTo(schema value) string {
	number, found := b.numbers[schema.Node]
	if !found {
		number = len(b.schemas)
		b.numbers[schema.Node], b.schemas = number, append(b.schemas, schema)
	}
	if b.swagger {
		return "#/definitions/" + strconv.Itoa(number)
	}
	return "#/components/schemas/" + strconv.Itoa(number)
}
