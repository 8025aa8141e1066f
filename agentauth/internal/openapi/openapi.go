// Package openapi reads an API's description, in Swagger 2.0 or OpenAPI 3, into
// a table of operations. The document itself is dropped.
//
// It takes three steps: parse each file, bundle what the table needs into one
// well-formed document, and have kin-openapi load that. Published files are
// seldom valid, so a flaw costs the member that has it, and is noted.
package openapi

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/getkin/kin-openapi/openapi2"
	"github.com/getkin/kin-openapi/openapi2conv"
	"github.com/getkin/kin-openapi/openapi3"
)

// The largest public descriptions have a few thousand operations in about
// 20 MB, and nest less than 40 deep.
const (
	maxBytes      = 32 << 20 // of all files together
	maxFiles      = 10_000
	maxDepth      = 200
	maxValues     = 2_000_000 // with aliases and references expanded
	maxOperations = 20_000
	maxPathBytes  = 1024
)

// API is what a description says. Its texts are as the file has them.
type API struct {
	Title, Description string
	// BasePath precedes each path that has no server of its own. It has no closing slash.
	BasePath string
	// Tags holds the tags' descriptions.
	Tags map[string]string
	// Operations are in the order of their paths.
	Operations []Operation
	// Skipped names each flaw that was passed over, with its place.
	Skipped []string
}

// Operation is one method at one path.
type Operation struct {
	Method string
	// Path includes the base path. It may hold {variables}, also within a segment.
	Path                     string
	ID, Summary, Description string
	Tags                     []string
	Deprecated               bool
	Parameters               []Parameter
	// Body is what is sent, and Answer what a success returns. Either may be nil.
	Body, Answer *Content
}

// Parameter is an input outside the body.
type Parameter struct {
	Field
	In string // path, query, header or cookie
	// Separator joins the items of a list. Without one, the name is repeated.
	Separator string
	Form      Form
}

// Form is how a parameter with fields is written, if not as those fields.
type Form int

// The forms.
const (
	Bracketed Form = iota + 1 // name[field]=value
	AsJSON
)

// Content is a body.
type Content struct {
	Types       []string // the preferred one first
	Description string
	Schema      *Schema // of the first type
}

// Field is a named value.
type Field struct {
	Name, Description string
	Required          bool
	Schema            *Schema
}

// Schema is the form of a value. Schemas are shared, may form cycles, and are never nil.
type Schema struct {
	Type, Format, Description string
	// Enum, Default and Example are JSON.
	Enum                []string
	Default, Example    string
	Minimum, Maximum    *float64
	ReadOnly, WriteOnly bool
	Fields              []Field
	// Items is set for an array, and Values for an object with free names.
	Items, Values *Schema
	OneOf         []*Schema
}

// Load reads the description at path. A basePath replaces the file's own.
func Load(path, basePath string) (*API, error) {
	bundled, err := bundleFile(path)
	if err != nil {
		return nil, err
	}
	document, err := load(bundled)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	api := tabulate(document, basePath)
	api.Skipped = bundled.skipped
	switch count := len(api.Operations); {
	case count == 0:
		return nil, errors.New(strings.Join(append([]string{path + ": it describes no operation under paths"}, api.Skipped[:min(3, len(api.Skipped))]...), "; "))
	case count > maxOperations:
		return nil, fmt.Errorf("%s: it has %d operations, and the limit is %d; leave out those that agents do not need", path, count, maxOperations)
	}
	return api, nil
}

func load(bundled bundle) (*openapi3.T, error) {
	if bundled.swagger {
		return loadSwagger(bundled.json)
	}
	// LoadFromData would read the JSON as YAML, in several times the memory.
	document := new(openapi3.T)
	if err := json.Unmarshal(bundled.json, document); err != nil {
		return nil, err
	}
	// The bundle has no outside reference, and this loader would follow none.
	return document, openapi3.NewLoader().ResolveRefsIn(document, nil)
}

func loadSwagger(encoded []byte) (*openapi3.T, error) {
	var document openapi2.T
	if err := json.Unmarshal(encoded, &document); err != nil {
		return nil, err
	}
	for _, item := range document.Paths {
		for _, operation := range item.Operations() {
			operation.Parameters = convertible(slices.Concat(operation.Parameters, item.Parameters))
			if len(operation.Produces) == 0 {
				operation.Produces = document.Produces
			}
		}
		item.Parameters = nil
	}
	return openapi2conv.ToV3(&document)
}

// convertible keeps the first parameter of each name, and the first body where
// there are several. It spells out the default collectionFormat, which the
// conversion would lose.
func convertible(all openapi2.Parameters) (kept openapi2.Parameters) {
	seen := map[[2]string]bool{}
	var bodyIn string
	for _, p := range all {
		isBody := p.In == "body" || p.In == "formData"
		if seen[[2]string{p.In, p.Name}] || isBody && bodyIn != "" && (bodyIn == "body" || p.In == "body") {
			continue
		}
		if seen[[2]string{p.In, p.Name}] = true; isBody {
			bodyIn = p.In
		}
		if p.CollectionFormat == "" {
			p.CollectionFormat = "csv"
		}
		kept = append(kept, p)
	}
	return kept
}
