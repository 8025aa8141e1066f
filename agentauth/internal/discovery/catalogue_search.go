package discovery

import (
	"cmp"
	"fmt"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/openapi"
)

const (
	maxQueryBytes  = 500
	matchesPerPage = 25

	// What a word counts for, by where it is found.
	pathWeight  = 4
	nameWeight  = 3
	proseWeight = 1
)

var (
	camelHump = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)

	fillers = strings.Fields("a all an and by do for from how i in is me my of on or the to with")

	// A verb prefers the operations with its method, whatever they are called.
	verbsOf = map[string][]string{
		http.MethodGet:    strings.Fields("get list show read fetch find search view"),
		http.MethodPost:   strings.Fields("post create add new make send"),
		http.MethodPut:    strings.Fields("put update edit change replace set"),
		http.MethodPatch:  strings.Fields("patch update edit change"),
		http.MethodDelete: strings.Fields("delete remove destroy"),
	}
)

// Mistake is a question that the catalogue cannot answer.
type Mistake struct {
	// NotFound tells an unknown operation from a malformed question.
	NotFound bool
	Message  string
}

func (m *Mistake) Error() string { return m.Message }

// query is words, with "tag:<name>" and "page:<number>" among them.
type query struct {
	words []string
	tag   string
	page  int
}

func parseQuery(text string) (query, error) {
	q := query{page: 1}
	if len(text) > maxQueryBytes {
		return q, &Mistake{Message: fmt.Sprintf("The query is longer than %d bytes; send a few words.", maxQueryBytes)}
	}
	for field := range strings.FieldsSeq(text) {
		switch name, value, _ := strings.Cut(field, ":"); {
		case name == "tag" && value != "":
			q.tag = slug(value)
		case name == "page" && value != "":
			var err error
			if q.page, err = strconv.Atoi(value); err != nil || q.page < 1 {
				return q, &Mistake{Message: "A page is a number from 1; write it like page:2."}
			}
		default:
			q.words = append(q.words, wordsOf(field)...)
		}
	}
	if telling := slices.DeleteFunc(slices.Clone(q.words), func(w string) bool { return slices.Contains(fillers, w) }); len(telling) > 0 {
		q.words = telling
	}
	return q, nil
}

// Search lists the operations that fit a query, the best first. For an empty
// one it returns the index.
func (c *Catalogue) Search(r Reader, text string) (string, error) {
	q, err := parseQuery(text)
	if err != nil {
		return "", err
	}
	if len(q.words) == 0 && q.tag == "" {
		return c.index(r, q.page)
	}
	entries, perPage := c.tagged(q.tag), len(c.entries)
	if len(q.words) > 0 {
		entries, perPage = rank(entries, q.words), matchesPerPage
	}
	// One more than the pages hold shows whether there is a further page.
	found, err := r.admitted(entries, min(q.page, len(entries))*perPage+1)
	switch {
	case err != nil:
		return "", err
	case len(found) == 0:
		return "No operation that agents may call fits that query. Try other words, or no query for the index.\n", nil
	}
	return "These operations fit. " + r.howToDescribe() + "\n\n" + pageOf(paginate(linesOf(found), perPage), q.page), nil
}

func wordsOf(text string) []string {
	return strings.FieldsFunc(strings.ToLower(camelHump.ReplaceAllString(text, "$1 $2")), isSeparator)
}

// searchTexts are an operation's words, each after a space.
type searchTexts struct{ path, names, prose string }

func searchTextsOf(o *openapi.Operation) searchTexts {
	join := func(texts ...string) string {
		text := strings.Join(texts, " ")
		// A name such as OAuth is also found whole.
		words := append(wordsOf(text), strings.FieldsFunc(strings.ToLower(text), isSeparator)...)
		slices.Sort(words)
		return " " + strings.Join(slices.Compact(words), " ")
	}
	return searchTexts{join(o.Path), join(o.Method, o.ID, o.Summary, strings.Join(o.Tags, " ")), join(o.Description)}
}

// rank returns the entries that have any of the words. A rare word counts for
// more, and of two equals the shorter path is the more general operation.
func rank(entries []*entry, words []string) []*entry {
	scores := map[*entry]float64{}
	// Beside other words, a verb alone would match a quarter of the API.
	onlyVerbs := !slices.ContainsFunc(words, func(word string) bool { return !isVerb(word) })
	var fitting []*entry
	fits := map[*entry]bool{}
	for _, word := range words {
		weights, start := map[*entry]float64{}, startOf(word)
		for _, e := range entries {
			switch {
			case strings.Contains(e.words.path, start):
				weights[e] = pathWeight
			case strings.Contains(e.words.names, start) || slices.Contains(verbsOf[e.Method], word):
				weights[e] = nameWeight
			case strings.Contains(e.words.prose, start):
				weights[e] = proseWeight
			}
		}
		rarity := math.Log(1 + float64(len(entries))/float64(1+len(weights)))
		for e, weight := range weights {
			scores[e] += weight * rarity
			fits[e] = fits[e] || onlyVerbs || !isVerb(word)
		}
	}
	for _, e := range entries {
		if fits[e] {
			fitting = append(fitting, e)
		}
	}
	slices.SortStableFunc(fitting, func(a, b *entry) int { return cmp.Or(cmp.Compare(scores[b], scores[a]), len(a.Path)-len(b.Path)) })
	return fitting
}

func isVerb(word string) bool {
	for _, verbs := range verbsOf {
		if slices.Contains(verbs, word) {
			return true
		}
	}
	return false
}

// startOf returns what a search text holds if it has the word in some form.
func startOf(word string) string {
	if len(word) != len([]rune(word)) {
		return word // its script may have no spaces
	}
	for _, ending := range []string{"ies", "ing", "es", "ed", "s", "y", "e"} {
		if stem, ok := strings.CutSuffix(word, ending); ok && (len(stem) >= 4 || ending == "s" && len(stem) >= 2) {
			return " " + stem
		}
	}
	return " " + word
}
