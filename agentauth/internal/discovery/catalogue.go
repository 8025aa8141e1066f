package discovery

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/openapi"
)

const (
	// No answer of the catalogue is larger, so that each fits a model's context.
	maxAnswerBytes = 32 << 10
	// What an answer's list may take, beside its heading and its last lines.
	maxListBytes = maxAnswerBytes - 3<<10

	maxAboutBytes   = 600
	maxSummaryBytes = 120
	maxNameBytes    = 100
)

// Access is what the rules say about one request of one reader.
type Access struct {
	// Denied means that no scope would admit it.
	Denied bool
	// Scopes are those that it needs, and Missing those of them that the reader lacks.
	Scopes, Missing []string
	// Elsewhere means that the reader's credential is bound to another resource.
	Elsewhere bool
	// ByCall means that all this holds only without a body, whose calls decide.
	ByCall bool
}

func (a Access) hides() bool { return a.Denied && !a.ByCall }

// Reader is the agent for whom the catalogue is written.
type Reader struct {
	// Try tries the rules on a request.
	Try func(method, target string) (Access, error)
	// HasTools means that it reads through MCP, and not at /agent/api.
	HasTools bool
}

// Catalogue describes an API's operations in Markdown. It keeps no verdict,
// since the rules may depend on who asks.
type Catalogue struct {
	title, about string // each on one line
	entries      []entry
	tags         map[string]string // their descriptions, by slug
}

// entry is an operation, prepared for listing and searching.
type entry struct {
	*openapi.Operation
	sample string   // a target on which the rules are tried
	tags   []string // as slugs; never empty
	words  searchTexts
}

var pathVariable = regexp.MustCompile(`\{[^{}/]*\}`)

// NewCatalogue returns the catalogue of api.
func NewCatalogue(cfg *config.Config, api *openapi.API) *Catalogue {
	c := &Catalogue{
		title: shorten(cmp.Or(api.Title, cfg.Name), maxNameBytes),
		about: shorten(cmp.Or(cfg.Description, api.Description), maxAboutBytes),
		tags:  map[string]string{},
	}
	for name, description := range api.Tags {
		c.tags[slug(name)] = plain(shorten(description, maxSummaryBytes))
	}
	for i := range api.Operations {
		o := &api.Operations[i]
		e := entry{Operation: o, sample: sampleTarget(o), words: searchTextsOf(o)}
		for _, tag := range o.Tags {
			e.tags = append(e.tags, slug(tag))
		}
		if len(e.tags) == 0 {
			first, _, _ := strings.Cut(strings.TrimPrefix(o.Path, api.BasePath+"/"), "/")
			e.tags = []string{slug(first)}
		}
		slices.Sort(e.tags)
		e.tags = slices.Compact(e.tags)
		c.entries = append(c.entries, e)
	}
	return c
}

// Described returns cfg, with the file's title and description for a description
// that it lacks. A nil catalogue has none.
func (c *Catalogue) Described(cfg *config.Config) *config.Config {
	if c == nil || cfg.Description != "" {
		return cfg
	}
	described := *cfg
	if described.Description = c.about; c.title != cfg.Name {
		described.Description = c.title + after(". ", c.about)
	}
	return &described
}

// Title returns what the API is called.
func (c *Catalogue) Title() string { return c.title }

// slug spells a tag as one word of a query.
func slug(tag string) string {
	return cmp.Or(strings.Join(strings.FieldsFunc(strings.ToLower(shorten(tag, maxNameBytes)), isSeparator), "-"), "other")
}

func isSeparator(r rune) bool { return !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) }

// sampleTarget fills an operation's variables with values that they might have.
func sampleTarget(o *openapi.Operation) string {
	return safeURL(pathVariable.ReplaceAllStringFunc(o.Path, func(variable string) string {
		for _, p := range o.Parameters {
			switch {
			case p.In != "path" || "{"+p.Name+"}" != variable:
			case len(p.Schema.Enum) > 0 && plainSegment.MatchString(p.Schema.Enum[0]):
				return strings.Trim(p.Schema.Enum[0], `"`)
			case p.Schema.Format == "uuid":
				return "00000000-0000-4000-8000-000000000000"
			}
		}
		return "1"
	}))
}

var plainSegment = regexp.MustCompile(`^"?\w[\w.~-]*"?$`)

// listed is an entry that a reader may see.
type listed struct {
	*entry
	access Access
}

// admitted returns the entries that no rule denies, and stops once it has enough.
func (r Reader) admitted(entries []*entry, enough int) (list []listed, err error) {
	for _, e := range entries {
		if len(list) == enough {
			break
		}
		access, err := r.Try(e.Method, e.sample)
		if err != nil {
			return nil, err
		}
		if !access.hides() {
			list = append(list, listed{e, access})
		}
	}
	return list, nil
}

// index lists every operation if they fit one answer, and else the tags.
func (c *Catalogue) index(r Reader, page int) (string, error) {
	all, err := r.admitted(c.tagged(""), len(c.entries))
	if err != nil {
		return "", err
	}
	head := "# API: " + plain(c.title) + "\n\n"
	if c.about != "" {
		head += "About: " + plain(c.about) + "\n\n"
	}
	if pages := paginate(linesOf(all), len(all)); len(pages) == 1 {
		return head + fmt.Sprintf("Agents may call %s. %s %s\n\n%s", count(len(all), "operation"), r.howToDescribe(), r.howToSearch(), pages[0]), nil
	}
	counts := map[string]int{}
	for _, e := range all {
		for _, tag := range e.tags {
			counts[tag]++
		}
	}
	var lines []string
	for _, tag := range slices.Sorted(maps.Keys(counts)) {
		lines = append(lines, fmt.Sprintf("- %s (%d)%s\n", code("tag:"+tag), counts[tag], after(": ", c.tags[tag])))
	}
	head += fmt.Sprintf("Agents may call %s, too many to list at once. %s Or list those of one tag, with its name below as the query.\n\n",
		count(len(all), "operation"), r.howToSearch())
	return head + pageOf(paginate(lines, len(lines)), page), nil
}

// tagged returns the entries with a tag, or all of them for "".
func (c *Catalogue) tagged(tag string) (entries []*entry) {
	for i := range c.entries {
		if tag == "" || slices.Contains(c.entries[i].tags, tag) {
			entries = append(entries, &c.entries[i])
		}
	}
	return entries
}

func linesOf(list []listed) []string {
	lines := make([]string, len(list))
	for i, e := range list {
		summary := plain(shorten(cmp.Or(e.Summary, e.Description, e.ID), maxSummaryBytes))
		if e.Deprecated {
			summary += " (deprecated)"
		}
		lines[i] = fmt.Sprintf("- %s%s — %s\n", code(e.Method+" "+e.Path), after(" ", summary), e.access)
	}
	return lines
}

// String says what a request needs.
func (a Access) String() string {
	text := "needs " + codeList(a.Scopes)
	switch {
	case a.ByCall && !a.Elsewhere:
		return "needs scopes that depend on the calls in its body; a refusal names them"
	case a.Elsewhere:
		return text + ", and a credential for another resource"
	case len(a.Missing) == 0:
		return text
	case len(a.Missing) == len(a.Scopes):
		return text + ", which you lack"
	}
	return text + "; you lack " + codeList(a.Missing)
}

// paginate joins lines into pages that each fit an answer. There is always one.
func paginate(lines []string, perPage int) (pages []string) {
	var page strings.Builder
	onPage := 0
	for _, line := range lines {
		if len(line) > maxListBytes {
			continue
		}
		if onPage == perPage || page.Len()+len(line) > maxListBytes {
			pages, onPage = append(pages, page.String()), 0
			page.Reset()
		}
		page.WriteString(line)
		onPage++
	}
	return append(pages, page.String())
}

// pageOf counts from 1.
func pageOf(pages []string, number int) string {
	switch {
	case number > len(pages):
		return fmt.Sprintf("The last page is %d.\n", len(pages))
	case number < len(pages):
		return fmt.Sprintf("%s\nThere are more: repeat the query with `page:%d` in it.\n", pages[number-1], number+1)
	}
	return pages[number-1]
}

func (r Reader) howToSearch() string {
	if r.HasTools {
		return "To search, give `search_api` a few words as its `query`."
	}
	return "To search, `GET /agent/api?q=<words>`."
}

func (r Reader) howToDescribe() string {
	if r.HasTools {
		return "For the parameters and body of one, call `describe_operation`."
	}
	return "For the parameters and body of one, `GET /agent/api?method=<method>&path=<path>`."
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// after returns text after a lead, or nothing for no text.
func after(lead, text string) string {
	if text == "" {
		return ""
	}
	return lead + text
}
