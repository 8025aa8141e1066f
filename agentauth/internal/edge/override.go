package edge

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

const (
	maxForm      = 64 << 10
	maxMethods   = 8
	overrideName = "_method"
)

var (
	overrideHeaders = headerNames{"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"}
	// overridePart is how a part's name looks to a parser laxer than ours.
	overridePart = regexp.MustCompile(`(?i)(?:name\*?\s*=|content-id:)[\s"'\[\\]*[_.]method\b`)
	// unseenMethods is what a form that we could not read might ask for.
	unseenMethods = []string{http.MethodPut, http.MethodPatch, http.MethodDelete}
)

// otherMethods is the second half of step 2. It returns each method besides
// r.Method as which a framework might run r. The body reads as before afterwards.
func otherMethods(r *http.Request, inHeaders []string) ([]string, error) {
	named := inHeaders
	if upper := strings.ToUpper(r.Method); upper != r.Method {
		named = append(named, upper)
	}
	if r.Method == http.MethodConnect {
		named = append(named, http.MethodGet) // how a WebSocket reaches the upstream
	}
	named = append(named, overridesInQuery(r.URL.RawQuery)...)
	inBody, err := overridesInBody(r)
	if err != nil {
		return nil, err
	}
	return distinctMethods(append(named, inBody...))
}

func distinctMethods(lists []string) (methods []string, err error) {
	for _, list := range lists {
		for method := range strings.SplitSeq(strings.ToUpper(list), ",") {
			if method = strings.TrimSpace(method); method == "" || slices.Contains(methods, method) {
				continue
			}
			foreign := strings.ContainsFunc(method, func(c rune) bool { return (c < 'A' || c > 'Z') && c != '-' })
			if methods = append(methods, method); foreign || len(methods) > maxMethods {
				return nil, badRequest("The request's method override does not name a method; name one, or remove it.")
			}
		}
	}
	return methods, nil
}

// overridesInQuery also splits at semicolons, as older frameworks do.
func overridesInQuery(query string) (methods []string) {
	for pair := range strings.SplitSeq(strings.ReplaceAll(query, ";", "&"), "&") {
		if name, value, _ := strings.Cut(pair, "="); isOverrideField(unescape(name)) {
			methods = append(methods, unescape(value))
		}
	}
	return methods
}

// isOverrideField knows the spellings that PHP and Rack turn into _method:
// " _method", ".method", "_method[]", "[_method]" and "_method\x00x".
func isOverrideField(name string) bool {
	if len(name) < len(overrideName) {
		return false
	}
	name = strings.TrimLeft(name, " ")
	if sameName(name, overrideName) {
		return true
	}
	name = strings.TrimLeft(name, "[]")
	if end := strings.IndexAny(name, "[]\x00"); end >= 0 {
		name = name[:end]
	}
	return sameName(name, overrideName)
}

func overridesInBody(r *http.Request) ([]string, error) {
	if r.ContentLength == 0 || r.Body == nil || r.Method == http.MethodConnect {
		return nil, nil
	}
	types := r.Header["Content-Type"]
	contentType := strings.Join(types, ",")
	lower := strings.ToLower(contentType)
	isMultipart := strings.Contains(lower, "multipart/")
	untyped := lower == "" && r.Method == http.MethodPost // a form, to Rack
	if !isMultipart && !untyped && !strings.Contains(lower, "form-urlencoded") {
		return nil, nil
	}
	// An untyped body of unknown length is more likely a stream, which must not wait.
	if r.ContentLength > maxForm || untyped && r.ContentLength < 0 || len(types) > 1 || r.Header["Content-Encoding"] != nil {
		return unseenMethods, nil
	}
	form, err := io.ReadAll(io.LimitReader(r.Body, maxForm+1))
	if err != nil {
		return nil, badRequest("The form could not be read to its end; send it again.")
	}
	r.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(form), r.Body), r.Body}
	switch {
	case len(form) > maxForm:
		return unseenMethods, nil
	case isMultipart:
		return overridesInMultipart(form, contentType), nil
	}
	return overridesInQuery(string(form)), nil
}

// overridesInMultipart assumes the worst wherever parsers may differ: when ours
// fails, or when the name occurs more often than ours found it.
func overridesInMultipart(form []byte, contentType string) (methods []string) {
	_, params, _ := mime.ParseMediaType(contentType)
	parts := multipart.NewReader(bytes.NewReader(form), params["boundary"])
	for {
		part, err := parts.NextPart()
		if err == io.EOF && len(overridePart.FindAllIndex(form, -1)) <= len(methods) { // a wrapped EOF is a truncated form
			return methods
		}
		if err != nil {
			return append(methods, unseenMethods...)
		}
		if isOverrideField(strings.ReplaceAll(part.FormName(), `\`, "")) {
			value, _ := io.ReadAll(part) // the next part reports an error
			methods = append(methods, string(value))
		}
	}
}
