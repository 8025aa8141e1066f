package openapi

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"
	"golang.org/x/text/encoding/unicode"
)

func write(t testing.TB, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func read(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func mustLoad(t testing.TB, path string) *API {
	t.Helper()
	api, err := Load(path, "")
	if err != nil {
		t.Fatal(err)
	}
	return api
}

func loadText(t testing.TB, content string) *API {
	t.Helper()
	return mustLoad(t, write(t, filepath.Join(t.TempDir(), "api.yaml"), content))
}

// outline spells out the operations, with each schema two levels deep.
func outline(api *API) string {
	var lines []string
	for _, o := range api.Operations {
		line := fmt.Sprintf("%s %s %q", o.Method, o.Path, o.Summary)
		for _, p := range o.Parameters {
			line += fmt.Sprintf(" %s:%s", p.In, outlineField(p.Field, 1))
			if p.Schema.Items != nil {
				line += fmt.Sprintf("%q", p.Separator)
			}
		}
		if o.Body != nil {
			line += fmt.Sprintf(" body %s %s", o.Body.Types[0], outlineSchema(o.Body.Schema, 2))
		}
		if o.Answer != nil {
			line += " answer " + outlineSchema(o.Answer.Schema, 1)
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

func outlineField(f Field, depth int) string {
	return f.Name + map[bool]string{true: "!", false: "="}[f.Required] + outlineSchema(f.Schema, depth)
}

func outlineSchema(s *Schema, depth int) string {
	text := strings.Join(strings.Fields(s.Type+" "+s.Format+" "+s.Default+" "+strings.Join(s.Enum, "|")), "/")
	if s.Items != nil && depth > 0 {
		text += "[" + outlineSchema(s.Items, depth-1) + "]"
	}
	if len(s.Fields) > 0 && depth > 0 {
		var fields []string
		for _, f := range s.Fields {
			fields = append(fields, outlineField(f, depth-1))
		}
		text += "{" + strings.Join(fields, " ") + "}"
	}
	return text
}

func TestLoad(t *testing.T) {
	for path, wanted := range map[string]string{
		"swagger.yaml": `GET /api/v2/notes "List the café's notes" query:tag=array[string]"," query:id=array[integer]"" answer array[object]
POST /api/v2/notes "" body */* object{parent=object{parent=object text!string} text!string}
PUT /api/v2/notes/{id}.{format} "" path:id!integer path:format!string/"json"|"xml" body application/x-www-form-urlencoded object{text!string}`,
		"openapi.json":       `POST /api/v2/notes "Add a note to the café" body application/json object{$ref= due!string/date kind="note" rank=integer/3}`,
		"split/openapi.yaml": `POST /folders "Add a folder" body application/json object{children=array[object] name=string}`,
	} {
		api := mustLoad(t, filepath.Join("testdata", path))
		if got := outline(api); got != wanted || api.Skipped != nil {
			t.Errorf("%s has\n%s\nand not\n%s\nskipped: %q", path, got, wanted, api.Skipped)
		}
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	for _, name := range []string{"swagger.yaml", "openapi.json"} {
		text := read(t, filepath.Join("testdata", name))
		saved := []string{"\ufeff" + text, strings.ReplaceAll(text, "\n", "\r\n"), "\n\n" + text, "%YAML 1.2\n---\n" + strings.NewReplacer(`\ud83d\udcdd`, "", "\t", " ").Replace(text)}
		for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
			for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
				wide, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
				saved = append(saved, wide)
			}
		}
		for i, variant := range saved {
			if got, wanted := outline(loadText(t, variant)), outline(loadText(t, text)); got != wanted {
				t.Errorf("variant %d of %s has\n%s", i, name, got)
			}
		}
	}
}

func TestBasePath(t *testing.T) {
	for server, wanted := range map[string]string{
		"https://api.example.com": "", "https://api.example.com:8443/v1/": "/v1", "//api.example.com/v1": "/v1", "/": "", "/v1?a=b": "/v1",
		"api/v1": "/api/v1", "./v1": "/v1", "{{baseUrl}}/v1": "/v1", "api.example.com/v1": "/v1", "localhost:3000/v1": "/v1", "/v1.x": "/v1.x",
	} {
		if got := loadText(t, fmt.Sprintf("openapi: 3.0.0\nservers: [{url: %q}]\npaths: {/a: {get: {}}}", server)).BasePath; got != wanted {
			t.Errorf("the server %s gives %q, not %q", server, got, wanted)
		}
	}
	nested := loadText(t, "openapi: 3.0.0\nservers: [{url: /v1}]\npaths: {/a: {get: {}}, /b: {servers: [{url: /v2}], get: {}, put: {servers: [{url: /}]}}}")
	if got := outline(nested); got != "GET /v1/a \"\"\nGET /v2/b \"\"\nPUT /b \"\"" {
		t.Errorf("with servers of their own, the operations are\n%s", got)
	}
	for given, wanted := range map[string]string{"/": "/notes", "/other": "/other/notes"} {
		if api, err := Load("testdata/swagger.yaml", given); err != nil || api.Operations[0].Path != wanted {
			t.Errorf("base_path %s: %v, %v", given, api, err)
		}
	}
}

func TestAFlawCostsOnlyItsMember(t *testing.T) {
	fetched := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a reference was fetched") }))
	defer fetched.Close()
	api := loadText(t, `openapi: 3.0
info: {title: 1.0, version: 1.0}
paths:
  no-slash: {get: {}}
  /a:
    get: a sentence
    post:
      summary: [not, text]
      tags: one
      parameters:
        - {in: query}
        - $ref: "#/components/parameters/loop"
        - {name: n, in: query, required: "true", schema: {type: integer, minimum: few}}
      requestBody:
        content:
          application/json:
            schema:
              properties:
                gone: {$ref: "#/components/schemas/Gone"}
                far: {$ref: "`+fetched.URL+`/far.json"}
                old: {type: string, required: true}
                itself: {$ref: "#/components/schemas/A"}
components:
  parameters: {loop: {$ref: "#/components/parameters/pool"}, pool: {$ref: "#/components/parameters/loop"}}
  schemas: {A: {$ref: "#/components/schemas/B"}, B: {$ref: "#/components/schemas/A"}}
`)
	if got := outline(api); got != `POST /a "" query:n!integer body application/json {far= gone= itself= old!string}` || api.Title != "1.0" {
		t.Errorf("%s has %s", api.Title, got)
	}
	notes := []string{
		`:4: "no-slash" is not a path`, ":6: a mapping belongs", ":8: text belongs", ":11: the parameter lacks", ":24: the reference leads back",
		":13: a number belongs", `:19: "#/components/schemas/Gone" leads nowhere`, "is a URL",
	}
	if !slices.EqualFunc(api.Skipped, notes, strings.Contains) {
		t.Errorf("skipped:\n%s", strings.Join(api.Skipped, "\n"))
	}
}

func TestSwaggerWithTwoBodiesKeepsTheFirst(t *testing.T) {
	api := loadText(t, `{swagger: "2.0", paths: {/a: {post: {parameters: [
		{name: a, in: body, schema: {type: string}}, {name: b, in: body, schema: {type: integer}}, {name: c, in: formData, type: file}]}}}}`)
	if got := outline(api); got != `POST /a "" body */* string` {
		t.Error(got)
	}
}

func TestAnUnusableFileIsNamedWithPlaceAndCause(t *testing.T) {
	const head = "openapi: 3.0.0\npaths:\n"
	bomb := "x-0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 9; i++ {
		bomb += fmt.Sprintf("x-%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 10))
	}
	const withDefault = head + "  /a: {get: {parameters: [{name: a, in: query, default: %s}]}}"
	outside := write(t, filepath.Join(t.TempDir(), "outside.yaml"), "get: {}")
	for _, test := range []struct{ content, says string }{
		{"", "api.yaml: the file is empty"},
		{"services:\n  web: {}", "api.yaml:1: this is not an API description"},
		{"<html></html>", "api.yaml:1: this is not an API description"},
		{"info: {}\nswagger: '1.2'", `api.yaml:2: swagger "1.2" is not supported`},
		{"openapi: 4.0.0", `api.yaml:1: openapi "4.0.0" is not supported`},
		{head, "api.yaml: it describes no operation"},
		{head + "  - /a", "api.yaml:3: a mapping belongs here"},
		{head + "  /a:\n\tget: {}", "api.yaml:4: reading YAML"},
		{head + "  /a:\n\tget: {}", "not with tabs"},
		{head + "  /a: \f", "api.yaml:3: reading YAML: control characters"},
		{"// the API\n{}", "api.yaml:1: JSON has no comments"},
		{head + "  /a: {GET: {}}", `api.yaml:3: write "GET" in lower case`},
		{"{\n\"openapi\": \"3.0.0\",\n\"paths\": {", "api.yaml:3: reading JSON: unexpected EOF"},
		{head + "  /caf\xe9: {}", "api.yaml:3: this is not UTF-8"},
		{head + "  /a: {$ref: gone.yaml}", `api.yaml:3: following "gone.yaml"`},
		{head + "  /a: {$ref: .}", "not a regular file"},
		{head + "  /a: {$ref: ../outside.yaml}", `api.yaml:3: "../outside.yaml" lies outside`},
		{head + "  /a: {$ref: " + outside + "}", "lies outside"},
		{head + "  /a: {$ref: link.yaml}", "path escapes"},
		{head + "  /a: " + strings.Repeat("[", maxDepth) + strings.Repeat("]", maxDepth), "api.yaml:3: it nests more than 200 deep"},
		{strings.Repeat(`{"a":`, 100_000), "it nests more than 200 deep"},
		{fmt.Sprintf(withDefault, "&self [*self]"), "it nests more than 200 deep"},
		{bomb + fmt.Sprintf(withDefault, "*a8"), "more than 2000000 values"},
		{head + strings.Repeat(" ", maxBytes), "larger than 32 MiB"},
	} {
		folder := t.TempDir()
		if err := os.Symlink(outside, filepath.Join(folder, "link.yaml")); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(write(t, filepath.Join(folder, "api.yaml"), test.content), ""); err == nil || !strings.Contains(err.Error(), test.says) {
			t.Errorf("%.60q: the error is %v, and should say %s", test.content, err, test.says)
		}
	}
}

func TestTheFileItselfMayBeALink(t *testing.T) {
	target, _ := filepath.Abs("testdata/split/openapi.yaml")
	link := filepath.Join(t.TempDir(), "api.yaml")
	if err := os.Symlink(target, link); err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(mustLoad(t, link), mustLoad(t, target)) {
		t.Error("the link gives another table")
	}
}

// Whatever is wrong with one value, kin-openapi is given a document that it loads.
func TestAnyOneValueMayBeWrong(t *testing.T) {
	wrong := []string{"null", "1", "''", "true", "[]", "[null, [1]]", "{}", "{$ref: '#'}", "{items: [1], type: [], content: {a: {}}, in: body, name: a}"}
	path := filepath.Join(t.TempDir(), "api.yaml")
	for _, name := range []string{"swagger.yaml", "openapi.json"} {
		top, err := parse(&file{name: name}, []byte(read(t, filepath.Join("testdata", name))))
		if err != nil {
			t.Fatal(err)
		}
		var spoil func(node *yaml.Node)
		spoil = func(node *yaml.Node) {
			for i, child := range node.Content {
				if node.Kind == yaml.MappingNode && i%2 == 0 {
					continue
				}
				for _, text := range wrong {
					replacement, _ := parse(new(file), []byte(text))
					node.Content[i] = replacement.Node
					spoilt, _ := yaml.Marshal(top.Node)
					if api, err := Load(write(t, path, string(spoilt)), ""); err == nil {
						outline(api) // no schema is nil
					} else if !strings.Contains(err.Error(), "is not supported") && !strings.Contains(err.Error(), "no operation") {
						t.Errorf("%s:%d as %s: %v", name, child.Line, text, err)
					}
				}
				node.Content[i] = child
				spoil(child)
			}
		}
		spoil(top.Node)
	}
}

func FuzzLoad(f *testing.F) {
	for _, name := range []string{"swagger.yaml", "openapi.json"} {
		f.Add(read(f, filepath.Join("testdata", name)))
	}
	path := filepath.Join(f.TempDir(), "api.yaml")
	f.Fuzz(func(t *testing.T, content string) {
		api, err := Load(write(t, path, content), "")
		if err != nil {
			if !strings.HasPrefix(err.Error(), path) {
				t.Errorf("the error names no file: %v", err)
			}
			return
		}
		for _, o := range api.Operations {
			if !strings.HasPrefix(o.Path, "/") {
				t.Errorf("the path %q", o.Path)
			}
		}
		outline(api) // no schema is nil
	})
}

func TestSwaggerSaysWhatAnAnswerIs(t *testing.T) {
	api := loadText(t, `
swagger: "2.0"
produces: [application/xml]
paths:
  /inherits: {get: {responses: {"200": {schema: {type: string}}}}}
  /own: {get: {produces: [text/csv], responses: {"200": {schema: {type: string}}}}}
`)
	if got := slices.Concat(api.Operations[0].Answer.Types, api.Operations[1].Answer.Types); !slices.Equal(got, []string{"application/xml", "text/csv"}) {
		t.Errorf("the answers are %q", got)
	}
}
