package edge

import (
	"net/http"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

const (
	maxMethods    = 8
	overrideField = "_method"
)

var (
	overrideHeaders = headerNames(protocol.OverrideHeaders)

	errNotAMethod = badRequest("The request's method override does not name a method; name one, or remove it.")
	errTrace      = denied("TRACE is refused, since its answer would repeat the credentials that the API is sent.")
	errReadOnly   = denied("This tool only reads, so it takes no method override and no call but a query; use the tool that sends.")
)

// findOverrides fills named from the headers, the query and a form, and holds the
// last two to deny_param.
func (t *trial) findOverrides(found survey) error {
	r := t.source
	if found.overrides {
		for name, values := range r.Header {
			if overrideHeaders.contains(name) {
				t.named = append(t.named, values...)
			}
		}
	}
	// A parameter that the operator's own rewrite adds is not denied.
	inQuery, err := searchQuery(t.sent.RawQuery, t.edge.deniedParams)
	if err != nil {
		return err
	}
	t.named = append(t.named, inQuery...)
	if r.URL.RawQuery != t.sent.RawQuery {
		t.named = append(t.named, overridesInQuery(r.URL.RawQuery)...)
	}
	if err := t.searchForm(); err != nil {
		return err
	}
	if t.named, err = distinctMethods(t.named); t.named != nil && t.agent != nil && t.agent.ReadOnly {
		return errReadOnly
	}
	return err
}

func overridesInQuery(query string) []string {
	methods, _ := searchQuery(query, nil) // only a denied parameter is an error
	return methods
}

func searchQuery(query string, denied []string) (methods []string, err error) {
	for query != "" {
		var pair string
		pair, query, _ = cutPair(query)
		name, value, _ := strings.Cut(pair, "=")
		overrides, err := checkField(unescape(name), denied)
		if err != nil {
			return nil, err
		}
		if overrides {
			methods = append(methods, unescape(value))
		}
	}
	return methods, nil
}

func distinctMethods(lists []string) (methods []string, err error) {
	for _, method := range listed(lists) {
		if method = strings.ToUpper(method); slices.Contains(methods, method) {
			continue
		}
		foreign := strings.ContainsFunc(method, func(c rune) bool { return (c < 'A' || c > 'Z') && c != '-' })
		if methods = append(methods, method); foreign || len(methods) > maxMethods {
			return nil, errNotAMethod
		}
	}
	return methods, nil
}

// methodVariants returns each method as which a backend might run a request, its
// own first, or nil if there is no other.
func methodVariants(own string, named []string) (variants []variant[string], err error) {
	add := func(method string, w weight, why string) {
		if variants == nil {
			variants = []variant[string]{{value: own}}
		}
		if !slices.ContainsFunc(variants, func(v variant[string]) bool { return v.value == method }) {
			variants = append(variants, variant[string]{method, w, "as " + method + ", " + why})
		}
	}
	for _, method := range named {
		add(method, binding, "by its method override")
	}
	upper := strings.ToUpper(own)
	if upper != own {
		add(upper, binding, "in upper case")
	}
	switch {
	case upper == http.MethodGet && own != upper:
		add(http.MethodPost, binding, "which is how FastCGI is sent this method")
	case own == http.MethodConnect:
		add(http.MethodGet, binding, "which is how a WebSocket reaches the API")
	case upper == http.MethodHead || slices.Contains(named, http.MethodHead):
		add(http.MethodGet, ifEarlier, "which is how servers run a HEAD")
	}
	if isTrace(upper) || slices.ContainsFunc(named, isTrace) {
		return nil, errTrace
	}
	return variants, nil
}

func isTrace(method string) bool { return method == http.MethodTrace || method == "TRACK" }
