package discovery

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/openapi"
)

const maxPathBytes = 2048

// detail is how much of an operation is shown.
type detail struct {
	bodyDepth, answerDepth int
	textBytes              int // of each description
	choices                int // of each enum
}

// details are tried in turn, until the answer fits.
var details = []detail{{6, 2, 400, 60}, {4, 1, 160, 30}, {3, 0, 80, 15}, {2, 0, 0, 8}, {1, 0, 0, 0}}

// Describe returns one operation with its parameters and body. The path is as
// the catalogue lists it, or has values in place of its variables.
func (c *Catalogue) Describe(r Reader, method, path string) (string, error) {
	method = strings.ToUpper(strings.TrimSpace(method))
	if method == "" || !strings.HasPrefix(path, "/") || len(path) > maxPathBytes {
		return "", &Mistake{Message: "Give a method such as GET, and a path that begins with a slash, as the catalogue lists them."}
	}
	// A denied operation looks like one that does not exist.
	notFound := &Mistake{NotFound: true, Message: "No operation that agents may call has that method and path. " + r.howToSearch()}
	e := c.find(method, path)
	if e == nil {
		return "", notFound
	}
	target := e.sample
	if !strings.Contains(path, "{") {
		target = safeURL(path) // the rules may tell one value from another
	}
	access, err := r.Try(method, target)
	if err != nil {
		return "", err
	}
	if access.hides() {
		return "", notFound
	}
	var w *describer
	for _, level := range details {
		w = &describer{detail: level, hasTools: r.HasTools}
		if w.operation(e.Operation, access); !w.full {
			return w.text.String(), nil
		}
	}
	return w.text.String() + "\nThe rest does not fit.\n", nil
}

// find prefers the operation that spells out most of the path.
func (c *Catalogue) find(method, path string) (best *entry) {
	bare, _, _ := strings.Cut(path, "?")
	bestLength := -1
	for i := range c.entries {
		e := &c.entries[i]
		if e.Method != method || strings.Count(e.Path, "/") != strings.Count(bare, "/") {
			continue
		}
		if e.Path == path {
			return e
		}
		literals := pathVariable.Split(e.Path, -1)
		if length := len(strings.Join(literals, "")); length > bestLength && strings.HasPrefix(bare, literals[0]) && fills(bare, literals) {
			best, bestLength = e, length
		}
	}
	return best
}

// fills reports whether path is the literals with a value between each two.
func fills(path string, literals []string) bool {
	quoted := make([]string, len(literals))
	for i, literal := range literals {
		quoted[i] = regexp.QuoteMeta(literal)
	}
	matched, _ := regexp.MatchString("^"+strings.Join(quoted, "[^/]+")+"$", path) // a malformed path matches nothing
	return matched
}

// describer writes one operation, up to the size of an answer.
type describer struct {
	detail
	hasTools bool
	text     strings.Builder
	full     bool

	isAnswer bool
	open     []*openapi.Schema // those whose fields are being written
}

func (w *describer) printf(format string, args ...any) {
	line := fmt.Sprintf(format, args...)
	if w.full = w.full || w.text.Len()+len(line) > maxListBytes; !w.full {
		w.text.WriteString(line)
	}
}

func (w *describer) operation(o *openapi.Operation, access Access) {
	w.printf("# %s\n\n", code(o.Method+" "+o.Path))
	if summary := plain(shorten(o.Summary, maxAboutBytes)); summary != "" {
		w.printf("- Summary: %s\n", summary)
	}
	if description := plain(shorten(o.Description, 4*maxAboutBytes)); description != "" && o.Description != o.Summary {
		w.printf("- Description: %s\n", description)
	}
	if o.Deprecated {
		w.printf("- It is deprecated.\n")
	}
	w.printf("- It %s.\n", access)
	// The body comes before the query, which may have hundreds of filters.
	w.parameters("In the path", "path", o.Parameters)
	w.content("Body", o.Body, w.bodyDepth)
	w.parameters("In the query", "query", o.Parameters)
	if w.hasTools {
		w.parameters("In headers, which the tools cannot set", "header", o.Parameters)
	} else {
		w.parameters("In headers", "header", o.Parameters)
	}
	w.isAnswer = true
	w.content("Answer", o.Answer, w.answerDepth)
}

func (w *describer) parameters(title, in string, all []openapi.Parameter) {
	heading := "\n## " + title + "\n\n"
	for _, p := range all {
		if p.In != in {
			continue
		}
		w.printf("%s", heading)
		heading = ""
		var joining string
		switch {
		case p.Form == openapi.Bracketed:
			joining = "send each field as " + code(shorten(p.Name, maxNameBytes)+"[field]")
		case p.Form == openapi.AsJSON:
			joining = "send it as a string of JSON"
		case len(p.Schema.Fields) > 0 && p.Separator == "":
			joining = "send each field under its own name"
		case p.Schema.Items == nil:
		case p.Separator == "":
			joining = "repeat the name for each"
		default:
			joining = "join with " + code(strconv.Quote(p.Separator))
		}
		w.field("", p.Field, joining, min(2, w.bodyDepth))
	}
}

func (w *describer) content(title string, content *openapi.Content, depth int) {
	if content == nil {
		return
	}
	w.printf("\n## %s\n\n", title)
	var types []string
	for _, mediaType := range content.Types[:min(4, len(content.Types))] {
		if !strings.Contains(mediaType, "*") {
			types = append(types, code(shorten(mediaType, maxNameBytes)))
		}
	}
	w.printf("Type: %s%s.%s\n\n", w.facts(content.Schema), after(", as ", strings.Join(types, " or ")),
		after(" ", w.prose(cmp.Or(content.Description, content.Schema.Description))))
	w.inside("", content.Schema, depth)
}

func (w *describer) field(indent string, f openapi.Field, remark string, depth int) {
	facts := w.facts(f.Schema) + after("; ", remark)
	if f.Required && !w.isAnswer {
		facts = "required " + facts
	}
	w.printf("%s- %s (%s)%s\n", indent, code(shorten(f.Name, maxNameBytes)), facts, after(": ", w.prose(cmp.Or(f.Description, f.Schema.Description))))
	w.inside(indent+"  ", f.Schema, depth-1)
}

// inside lists the fields or the alternatives of a schema, or of its elements.
func (w *describer) inside(indent string, s *openapi.Schema, depth int) {
	_, s = elementOf(s)
	switch {
	case w.full || len(s.Fields)+len(s.OneOf) == 0 || depth <= 0 && w.isAnswer:
		return
	case slices.Contains(w.open, s):
		w.printf("%s- (the same fields as above)\n", indent)
		return
	case depth <= 0:
		w.printf("%s- (further fields are not shown)\n", indent)
		return
	}
	w.open = append(w.open, s)
	for _, f := range s.Fields {
		if hidden := f.Schema.ReadOnly && !w.isAnswer || f.Schema.WriteOnly && w.isAnswer; !hidden && !w.full {
			w.field(indent, f, "", depth)
		}
	}
	for _, choice := range s.OneOf {
		if !w.full {
			w.printf("%s- either %s%s\n", indent, w.facts(choice), after(": ", w.prose(choice.Description)))
			w.inside(indent+"  ", choice, depth-1)
		}
	}
	w.open = w.open[:len(w.open)-1]
}

// elementOf looks through arrays and maps, and names them on the way.
func elementOf(s *openapi.Schema) (containers string, element *openapi.Schema) {
	for range 3 { // an array may hold itself
		switch {
		case s.Items != nil:
			containers, s = containers+"array of ", s.Items
		case s.Values != nil && len(s.Fields) == 0:
			containers, s = containers+"map of ", s.Values
		}
	}
	return containers, s
}

// facts returns a schema's type and constraints, on one line.
func (w *describer) facts(s *openapi.Schema) string {
	containers, element := elementOf(s)
	kind := plain(shorten(element.Type, maxNameBytes))
	switch {
	case kind != "":
	case len(element.Fields) > 0:
		kind = "object"
	case len(element.OneOf) > 0:
		kind = "one of several forms"
	default:
		kind = "any value"
	}
	text := containers + kind + after(", ", plain(shorten(element.Format, maxNameBytes)))
	if shown := element.Enum[:min(len(element.Enum), w.choices)]; len(shown) > 0 {
		text += "; one of"
		for _, choice := range shown {
			text += " " + code(shorten(choice, maxNameBytes))
		}
		if more := len(element.Enum) - len(shown); more > 0 {
			text += fmt.Sprintf(" and %d more", more)
		}
	}
	if w.isAnswer {
		return text
	}
	if element.Minimum != nil {
		text += "; from " + strconv.FormatFloat(*element.Minimum, 'f', -1, 64)
	}
	if element.Maximum != nil {
		text += "; up to " + strconv.FormatFloat(*element.Maximum, 'f', -1, 64)
	}
	if s.Default != "" {
		text += "; default " + code(shorten(s.Default, maxNameBytes))
	}
	if s.Example != "" && w.textBytes > 0 {
		text += "; like " + code(shorten(s.Example, w.textBytes))
	}
	return text
}

func (w *describer) prose(text string) string { return plain(shorten(text, w.textBytes)) }
