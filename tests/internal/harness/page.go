package harness

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// Page is a page that a [Person] has loaded.
type Page struct {
	URL    *url.URL // after redirects
	Status int
	Header http.Header
	HTML   string

	person   Person
	document *html.Node
}

// Form is what pressing one button would post.
type Form struct {
	Label  string // the button's text
	Action string // an absolute URL
	Values url.Values
}

// OK ends the test unless the status is 200.
func (p Page) OK() Page {
	p.person.t.Helper()
	if p.Status != http.StatusOK {
		p.person.t.Fatalf("%s: want status 200, got %d: %s", p.URL.Path, p.Status, p.Text())
	}
	return p
}

// Text returns what the person can read, with single spaces.
func (p Page) Text() string { return text(elements(p.document, "body")[0]) }

// Code returns the code that the page shows, or "".
func (p Page) Code() string {
	for node := range p.document.Descendants() {
		if attribute(node, "id") == "code" {
			return strings.NewReplacer(" ", "", "-", "").Replace(text(node))
		}
	}
	return ""
}

// WantCode is Code, and ends the test when the page shows none.
func (p Page) WantCode() string {
	p.person.t.Helper()
	code := p.Code()
	if len(code) != 6 {
		p.person.t.Fatalf("%s: want a code of six digits, got %q in: %s", p.URL.Path, code, p.Text())
	}
	return code
}

// Attributes returns one attribute of each element with a tag, such as the href
// of each a.
func (p Page) Attributes(tag, name string) []string {
	var values []string
	for _, node := range elements(p.document, tag) {
		values = append(values, attribute(node, name))
	}
	return values
}

// Forms returns a Form for each submit button, in the page's order.
func (p Page) Forms() []Form {
	p.person.t.Helper()
	var forms []Form
	for _, form := range elements(p.document, "form") {
		action, err := p.URL.Parse(attribute(form, "action"))
		check(p.person.t, err)
		for _, button := range elements(form, "button", "input") {
			if isSubmit(button) {
				forms = append(forms, Form{text(button), action.String(), formValues(form, button)})
			}
		}
	}
	return forms
}

// Press fills in fields, written as "name=value", and presses a button. The
// first button has index 0. A name that is given several times ticks those
// boxes, and a name alone ticks none.
func (p Page) Press(index int, fields ...string) Page {
	t := p.person.t
	t.Helper()
	forms := p.Forms()
	if index >= len(forms) {
		t.Fatalf("%s (status %d) has no button %d: %s", p.URL.Path, p.Status, index, p.Text())
	}
	form := forms[index]
	filled := url.Values{}
	for _, field := range fields {
		name, value, hasValue := strings.Cut(field, "=")
		if !slices.Contains(slices.Concat(p.Attributes("input", "name"), p.Attributes("select", "name"), p.Attributes("button", "name")), name) {
			t.Fatalf("%s has no field %s: %s", p.URL.Path, name, p.Text())
		}
		if hasValue {
			filled.Add(name, value)
		}
		form.Values[name] = filled[name]
	}
	return p.person.submit(form, p.URL)
}

func formValues(form, pressed *html.Node) url.Values {
	values := url.Values{}
	for _, field := range elements(form, "input", "button") {
		unticked := attribute(field, "type") == "checkbox" && !has(field, "checked")
		if name := attribute(field, "name"); name != "" && !unticked && (field == pressed || !isSubmit(field)) {
			values.Add(name, attribute(field, "value"))
		}
	}
	for _, option := range elements(form, "option") {
		if has(option, "selected") {
			values.Add(attribute(option.Parent, "name"), attribute(option, "value"))
		}
	}
	return values
}

func has(node *html.Node, name string) bool {
	return slices.ContainsFunc(node.Attr, func(candidate html.Attribute) bool { return candidate.Key == name })
}

func isSubmit(node *html.Node) bool {
	kind := attribute(node, "type")
	return kind == "submit" || (node.Data == "button" && kind == "")
}

func elements(root *html.Node, tags ...string) []*html.Node {
	var found []*html.Node
	for node := range root.Descendants() {
		if node.Type == html.ElementNode && slices.Contains(tags, node.Data) {
			found = append(found, node)
		}
	}
	return found
}

func attribute(node *html.Node, name string) string {
	for _, candidate := range node.Attr {
		if candidate.Key == name {
			return candidate.Val
		}
	}
	return ""
}

func text(root *html.Node) string {
	var words []string
	for node := range root.Descendants() {
		if node.Type == html.TextNode && node.Parent.Data != "style" {
			words = append(words, strings.Fields(node.Data)...)
		}
	}
	return strings.Join(words, " ")
}

// PostAs sends a page's form without a browser, with the agent's own headers.
func PostAs(agent Agent, form Form) Reply {
	return agent.Send("POST", form.Action, form.Values.Encode(), "Content-Type: application/x-www-form-urlencoded")
}
