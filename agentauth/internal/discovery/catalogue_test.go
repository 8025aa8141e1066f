package discovery

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/openapi"
)

var (
	aString    = &openapi.Schema{Type: "string"}
	listedLine = regexp.MustCompile("(?m)^- `([A-Z]+ [^`]+)`")
)

// readOnly holds api.read under the default rules, with /admin and /notes/7 denied.
var readOnly = Reader{Try: func(method, target string) (Access, error) {
	switch {
	case strings.HasPrefix(target, "/admin") || target == "/notes/7.json":
		return Access{Denied: true}, nil
	case method == "GET":
		return Access{Scopes: []string{"api.read"}}, nil
	}
	return Access{Scopes: []string{"api.write"}, Missing: []string{"api.write"}}, nil
}}

func catalogueOf(operations ...openapi.Operation) *Catalogue {
	return NewCatalogue(site(), &openapi.API{Title: "Notes", Operations: operations})
}

func mustSearch(t *testing.T, c *Catalogue, query string) string {
	t.Helper()
	page, err := c.Search(readOnly, query)
	if err != nil || len(page) > maxAnswerBytes {
		t.Fatalf("%q: %d bytes, %v", query, len(page), err)
	}
	return page
}

func mustDescribe(t *testing.T, c *Catalogue, method, path string) string {
	t.Helper()
	page, err := c.Describe(readOnly, method, path)
	if err != nil || len(page) > maxAnswerBytes {
		t.Fatalf("%s %s: %d bytes, %v", method, path, len(page), err)
	}
	return page
}

func operationsIn(page string) (names []string) {
	for _, match := range listedLine.FindAllStringSubmatch(page, -1) {
		names = append(names, match[1])
	}
	return names
}

func notes() *Catalogue {
	note := &openapi.Schema{Type: "object"}
	note.Fields = []openapi.Field{
		{Name: "id", Schema: &openapi.Schema{Type: "integer", ReadOnly: true}},
		{Name: "replies", Schema: &openapi.Schema{Items: note}},
		{Name: "text", Required: true, Schema: &openapi.Schema{Type: "string", Description: "What it says", Example: `"Buy milk"`}},
	}
	body := &openapi.Content{Types: []string{"application/json"}, Schema: note}
	return catalogueOf(
		openapi.Operation{Method: "GET", Path: "/admin/notes", Summary: "List everyone's notes"},
		openapi.Operation{Method: "GET", Path: "/categories", ID: "listCategories", Description: "Each note has one. 分类列表"},
		openapi.Operation{Method: "GET", Path: "/notes", Summary: "All notes"},
		openapi.Operation{Method: "POST", Path: "/notes", Summary: "Write a note", Body: body},
		openapi.Operation{Method: "GET", Path: "/notes/pinned.{format}", Summary: "Pinned notes"},
		openapi.Operation{Method: "PUT", Path: "/notes/{id}.{format}", Body: body, Answer: body, Parameters: []openapi.Parameter{
			{In: "path", Field: openapi.Field{Name: "format", Required: true, Schema: &openapi.Schema{Type: "string", Enum: []string{`"json"`, `"xml"`}}}},
			{In: "query", Separator: ",", Field: openapi.Field{Name: "notify", Schema: &openapi.Schema{Items: aString}}},
		}},
		openapi.Operation{Method: "GET", Path: "/notes/{id}.{format}", Summary: "One note"},
	)
}

func TestIndexListsWhatNoRuleDenies(t *testing.T) {
	page := mustSearch(t, notes(), "")
	for _, line := range []string{"- `GET /notes` All notes — needs `api.read`\n", "- `POST /notes` Write a note — needs `api.write`, which you lack\n"} {
		if !strings.Contains(page, line) || strings.Contains(page, "admin") || len(operationsIn(page)) != 6 {
			t.Errorf("the index is\n%s", page)
		}
	}
}

func TestSearchPutsTheBestFirst(t *testing.T) {
	for query, best := range map[string]string{
		"list notes": "GET /notes", "how do I create a note?": "POST /notes", "update note": "PUT /notes/{id}.{format}", "PINNED": "GET /notes/pinned.{format}",
		"category": "GET /categories", "列表": "GET /categories", "tag:categories": "GET /categories", "everyone": "", "delete invoice": "",
	} {
		if found := append(operationsIn(mustSearch(t, notes(), query)), ""); found[0] != best {
			t.Errorf("%q finds %q", query, found)
		}
	}
}

func TestDescribe(t *testing.T) {
	wanted := strings.ReplaceAll(`# 'PUT /notes/{id}.{format}'

- It needs 'api.write', which you lack.

## In the path

- 'format' (required string; one of '"json"' '"xml"')

## Body

Type: object, as 'application/json'.

- 'replies' (array of object)
  - (the same fields as above)
- 'text' (required string; like '"Buy milk"'): What it says

## In the query

- 'notify' (array of string; join with '","')

## Answer

Type: object, as 'application/json'.

- 'id' (integer)
- 'replies' (array of object)
  - (the same fields as above)
- 'text' (string): What it says
`, "'", "`")
	for _, path := range []string{"/notes/{id}.{format}", "/notes/5.xml", "/notes/{n}.json", "/notes/5.xml?notify=a"} {
		if got := mustDescribe(t, notes(), "put", path); got != wanted {
			t.Errorf("%s is\n%s", path, got)
		}
	}
	if got := mustDescribe(t, notes(), "GET", "/notes/pinned.json"); !strings.Contains(got, "Pinned") {
		t.Errorf("the closer match lost:\n%s", got)
	}
	for _, path := range []string{"/admin/notes", "/notes/7.json", "/nowhere", "/notes/5"} {
		_, err := notes().Describe(readOnly, "GET", path)
		if mistake, ok := errors.AsType[*Mistake](err); !ok || !mistake.NotFound {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestEveryOperationOfALargeAPICanBeReached(t *testing.T) {
	var operations []openapi.Operation
	for i := range 3000 {
		tag := "One Large: Tag"
		if i%2 == 0 {
			tag = fmt.Sprint("a small tag with a long name ", i)
		}
		operations = append(operations, openapi.Operation{Method: "GET", Path: fmt.Sprint("/things/", i), Summary: strings.Repeat("word ", 100), Tags: []string{tag}})
	}
	c := catalogueOf(operations...)
	allPages := func(query string) (text string) {
		for page := 1; ; page++ {
			text += mustSearch(t, c, fmt.Sprintf("%s page:%d", query, page))
			if !strings.Contains(text, fmt.Sprintf("`page:%d`", page+1)) {
				return text
			}
		}
	}
	var reached []string
	for _, tag := range regexp.MustCompile("`(tag:[^`]+)`").FindAllStringSubmatch(allPages(""), -1) {
		reached = append(reached, operationsIn(allPages(tag[1]))...)
	}
	if slices.Sort(reached); len(reached) != len(operations) || len(slices.Compact(reached)) != len(operations) {
		t.Errorf("the tags lead to %d operations", len(reached))
	}
	if page := mustSearch(t, c, "things page:2"); len(operationsIn(page)) != matchesPerPage || !strings.Contains(page, "`page:3`") {
		t.Errorf("the second page is\n%s", page)
	}
	mustSearch(t, c, "things page:9223372036854775807")
}

func TestAHugeOperationLosesDetailBeforeItLosesFields(t *testing.T) {
	schema := aString
	for range 30 {
		level := &openapi.Schema{}
		for i := range 200 {
			level.Fields = append(level.Fields, openapi.Field{Name: fmt.Sprint("field", i), Description: strings.Repeat("word ", 200), Schema: schema})
		}
		schema = level
	}
	page := mustDescribe(t, catalogueOf(openapi.Operation{Method: "POST", Path: "/a", Body: &openapi.Content{Schema: schema}}), "POST", "/a")
	if !strings.Contains(page, "\n- `field199`") {
		t.Errorf("the last field is missing from\n%s", page)
	}
}

func TestTextFromTheFileStaysText(t *testing.T) {
	pagesWith := func(words string) []byte {
		schema := &openapi.Schema{Type: words, Format: words, Description: words, Enum: []string{words}, Default: words, Example: words}
		field := openapi.Field{Name: words, Description: words, Schema: schema}
		path := "/" + strings.ReplaceAll(words, "/", "")
		c := NewCatalogue(site(), &openapi.API{Title: words, Description: words, Operations: []openapi.Operation{{
			Method: "GET", Path: path, Summary: words, Description: words + "!", Tags: []string{words}, Parameters: []openapi.Parameter{{In: "query", Field: field}},
			Body: &openapi.Content{Types: []string{strings.ReplaceAll(words, "*", "")}, Description: words, Schema: &openapi.Schema{Fields: []openapi.Field{field}}},
		}}})
		return []byte(mustSearch(t, c, "") + mustDescribe(t, c, "GET", path))
	}
	wanted := outline(pagesWith("words"))
	for _, words := range markups {
		if page := pagesWith(words); !slices.Equal(outline(page), wanted) {
			t.Errorf("%q changes the structure:\n%s", words, page)
		}
	}
	if page := string(pagesWith("a\x1b[2J\u202e\U000E0041b")); strings.ContainsAny(page, "\x1b\u202e\U000E0041") {
		t.Errorf("unseen characters remain in %q", page)
	}
}
