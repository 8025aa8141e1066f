package openapi

import (
	"cmp"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
)

var (
	methods = []string{
		http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete,
	}
	// A server's URL may begin with a variable for its whole origin.
	serverOrigin = regexp.MustCompile(`^([^/]*//[^/]*|\{[^/]*|[^/]+\.[a-z]+(:\d+)?|localhost(:\d+)?|\.)`)
)

func tabulate(document *openapi3.T, basePath string) *API {
	// An operation's own servers come before its path's, and those before the document's.
	baseOf := func(servers ...openapi3.Servers) string {
		return strings.TrimSuffix("/"+strings.Trim(cmp.Or(basePath, serverPath(slices.Concat(servers...))), "/"), "/")
	}
	api := &API{Tags: map[string]string{}, BasePath: baseOf(document.Servers)}
	if info := document.Info; info != nil {
		api.Title, api.Description = info.Title, info.Description
	}
	for _, tag := range document.Tags {
		api.Tags[tag.Name] = tag.Description
	}
	known, items := schemas{}, document.Paths.Map()
	for _, key := range slices.Sorted(maps.Keys(items)) {
		// A fragment only serves to list one path twice.
		path, _, _ := strings.Cut(key, "#")
		for _, method := range methods {
			if o := items[key].GetOperation(method); o != nil {
				own := cmp.Or(o.Servers, new(openapi3.Servers))
				api.Operations = append(api.Operations, Operation{
					Method: method, Path: baseOf(*own, items[key].Servers, document.Servers) + path,
					ID: o.OperationID, Summary: o.Summary, Description: o.Description, Tags: o.Tags, Deprecated: o.Deprecated,
					Parameters: known.parameters(slices.Concat(o.Parameters, items[key].Parameters)),
					Body:       known.body(o.RequestBody), Answer: known.answer(o.Responses),
				})
			}
		}
	}
	return api
}

func serverPath(servers openapi3.Servers) string {
	if len(servers) == 0 {
		return ""
	}
	url := servers[0].URL
	for _, name := range slices.Sorted(maps.Keys(servers[0].Variables)) {
		if len(url) <= maxPathBytes {
			url = strings.ReplaceAll(url, "{"+name+"}", servers[0].Variables[name].Default)
		}
	}
	path := serverOrigin.ReplaceAllString(strings.TrimSpace(url), "")
	if end := strings.IndexAny(path, "?#"); end >= 0 {
		return path[:end]
	}
	return path
}

// parameters keeps the first of each name and place.
func (known schemas) parameters(refs openapi3.Parameters) []Parameter {
	list, seen := make([]Parameter, 0, len(refs)), map[[2]string]bool{}
	for _, ref := range refs {
		p := ref.Value
		if seen[[2]string{p.In, p.Name}] {
			continue
		}
		seen[[2]string{p.In, p.Name}] = true
		schema, form := known.of(p.Schema), Form(0)
		if content := known.content("", p.Content); p.Schema == nil && content != nil {
			schema, form = content.Schema, AsJSON
		} else if p.Style == openapi3.SerializationDeepObject {
			form = Bracketed
		}
		list = append(list, Parameter{
			Field: Field{Name: p.Name, Description: p.Description, Required: p.Required || p.In == openapi3.ParameterInPath, Schema: schema},
			In:    p.In, Separator: separatorOf(p), Form: form,
		})
	}
	return list
}

func separatorOf(p *openapi3.Parameter) string {
	switch {
	case p.Explode != nil && *p.Explode && p.In == openapi3.ParameterInQuery:
		return ""
	case p.Style == openapi3.SerializationSpaceDelimited:
		return " "
	case p.Style == openapi3.SerializationPipeDelimited:
		return "|"
	case p.Explode == nil && p.In == openapi3.ParameterInQuery:
		return ""
	}
	return ","
}

func (known schemas) body(ref *openapi3.RequestBodyRef) *Content {
	if ref == nil {
		return nil
	}
	return known.content(ref.Value.Description, ref.Value.Content)
}

func (known schemas) answer(responses *openapi3.Responses) *Content {
	byStatus := responses.Map()
	for _, status := range slices.Sorted(maps.Keys(byStatus)) {
		if content := known.content("", byStatus[status].Value.Content); content != nil {
			return content
		}
	}
	return nil
}

// content prefers JSON, which is what agents write best.
func (known schemas) content(description string, byType openapi3.Content) *Content {
	if len(byType) == 0 {
		return nil
	}
	rank := func(mediaType string) int {
		return slices.IndexFunc([]string{"application/json", "json", "form-urlencoded", ""}, func(part string) bool {
			return strings.Contains(mediaType+";", part+";")
		})
	}
	types := slices.SortedFunc(maps.Keys(byType), func(a, b string) int { return cmp.Or(rank(a)-rank(b), strings.Compare(a, b)) })
	return &Content{Types: types, Description: description, Schema: known.of(byType[types[0]].Schema)}
}
