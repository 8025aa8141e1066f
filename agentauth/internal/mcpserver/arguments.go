package mcpserver

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/rpc"
)

const (
	maxTargetBytes = 16 << 10
	maxTypeBytes   = 256
)

var methodPattern = regexp.MustCompile(`^[A-Z][A-Z-]{0,19}$`)

type (
	searchArguments struct {
		Query string `json:"query"`
	}
	describeArguments struct {
		Method string `json:"method"`
		Path   string `json:"path"`
	}
	getArguments struct {
		Path  string          `json:"path"`
		Query json.RawMessage `json:"query"`
	}
	sendArguments struct {
		Method      string          `json:"method"`
		Path        string          `json:"path"`
		Query       json.RawMessage `json:"query"`
		Body        json.RawMessage `json:"body"`
		ContentType string          `json:"content_type"`
	}
)

// failure is a sentence for the model: the cause, and what to do.
type failure string

func (f failure) Error() string { return string(f) }

func failuref(format string, args ...any) error { return failure(fmt.Sprintf(format, args...)) }

// decodeArguments refuses what the tool does not take, so that a model never
// believes that it set a header, or sent a body that was dropped.
func decodeArguments[Arguments any](raw json.RawMessage, takes schema, into *Arguments) error {
	var given map[string]json.RawMessage
	if len(raw) > 0 && json.Unmarshal(raw, &given) != nil {
		return failure("The arguments must be a JSON object.")
	}
	for name := range given {
		if _, known := takes.Properties[name]; !known {
			return failuref("This tool has no argument %.40q. It takes: %s.", name, strings.Join(slices.Sorted(maps.Keys(takes.Properties)), ", "))
		}
	}
	for _, name := range takes.Required {
		if isAbsent(given[name]) {
			return failuref("The argument %q is missing.", name)
		}
	}
	if len(given) == 0 {
		return nil
	}
	err := json.Unmarshal(raw, into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return failuref("The argument %q must be a string.", wrong.Field)
	}
	return err
}

func isAbsent(value json.RawMessage) bool { return len(value) == 0 || string(value) == "null" }

// request returns the request that the arguments describe, to a site at origin.
func (args sendArguments) request(origin string, readOnly bool) (*http.Request, error) {
	method := strings.ToUpper(args.Method)
	if !methodPattern.MatchString(method) || method == http.MethodConnect {
		return nil, failure(`The argument "method" must be an HTTP method, like POST, PUT, PATCH or DELETE.`)
	}
	target, err := args.target(origin)
	if err != nil {
		return nil, err
	}
	if readOnly && rpc.MayMutate(target.RawQuery) {
		return nil, failure("api_get only reads, and this query may be a GraphQL mutation. Send it with api_send.")
	}
	body, contentType, err := args.content()
	if err != nil {
		return nil, err
	}
	// There is no Accept-Encoding, so that the answer comes as it is to be read.
	r := &http.Request{
		Method: method, URL: target, RequestURI: target.RequestURI(), Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Body: http.NoBody,
		Header: http.Header{"Accept": {"application/json, */*;q=0.5"}, "User-Agent": {"caddy-agent-auth (MCP)"}},
	}
	if contentType != "" {
		r.Header.Set("Content-Type", contentType)
	}
	if len(body) > 0 {
		// The proxy drops a body of no length, and FastCGI goes by the header.
		r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
		r.Header.Set("Content-Length", fmt.Sprint(len(body)))
	}
	return r, nil
}

// target also takes a whole URL of this site, as an answer's links have them.
func (args sendArguments) target(origin string) (*url.URL, error) {
	path, inPath, _ := strings.Cut(strings.TrimPrefix(args.Path, origin), "?")
	query, err := encodeQuery(args.Query)
	if inPath != "" && query != "" {
		inPath += "&"
	}
	query = inPath + query
	switch {
	case err != nil:
		return nil, err
	case !strings.HasPrefix(path, "/") || strings.HasPrefix(path, "//"):
		return nil, failuref(`The argument "path" must begin with one slash, like /api/notes. Only %s can be called.`, origin)
	case strings.Contains(path, "{"):
		return nil, failure("The path still holds a {variable}. Put its value there.")
	case strings.Contains(path+query, "#"):
		return nil, failure("The path or the query holds a #. Leave a fragment out, and write %23 in a value.")
	}
	target := escapeForeign(path)
	if query != "" {
		target += "?" + escapeForeign(query)
	}
	if len(target) > maxTargetBytes {
		return nil, failuref("The path and the query are longer than %d KiB. Send less.", maxTargetBytes>>10)
	}
	u, err := url.ParseRequestURI(target)
	if err != nil {
		return nil, failure("The path holds a % that begins no escape. Write it as %25.")
	}
	return u, nil
}

// escapeForeign percent-encodes the bytes that no URL may hold, and leaves escapes as they are.
func escapeForeign(text string) string { return protocol.PercentEncode(text, "\"<>\\^`{|}") }

// encodeQuery takes an object, and also a string with a ready query or such an object.
func encodeQuery(raw json.RawMessage) (string, error) {
	if isAbsent(raw) {
		return "", nil
	}
	if ready, isString := asString(raw); isString {
		if !strings.HasPrefix(ready, "{") {
			return strings.TrimPrefix(ready, "?"), nil
		}
		raw = json.RawMessage(ready)
	}
	var parameters map[string]json.RawMessage
	if json.Unmarshal(raw, &parameters) != nil {
		return "", failure(`The argument "query" must be an object, like {"limit": 20}.`)
	}
	values := url.Values{}
	for name, value := range parameters {
		items := []json.RawMessage{value}
		if value[0] == '[' {
			items = nil
			_ = json.Unmarshal(value, &items) // it is a well-formed array
		}
		for _, item := range items {
			switch text, isString := asString(item); {
			case isString:
				values.Add(name, text)
			case item[0] == '{' || item[0] == '[':
				return "", failuref(`APIs differ in how they take a nested query parameter. Spell %.40q out, like "filter[state]": "open", or give its JSON as a string.`, name)
			case !isAbsent(item):
				values.Add(name, string(item)) // a number keeps its digits
			}
		}
	}
	// Not every server reads a plus as a space.
	return strings.ReplaceAll(values.Encode(), "+", "%20"), nil
}

func asString(raw json.RawMessage) (text string, ok bool) {
	ok = raw[0] == '"' && json.Unmarshal(raw, &text) == nil
	return text, ok
}

func (args sendArguments) content() (body []byte, contentType string, err error) {
	mediaType, _, err := mime.ParseMediaType(cmp.Or(args.ContentType, "application/json"))
	if err != nil || !strings.Contains(mediaType, "/") || len(args.ContentType) > maxTypeBytes || !httpguts.ValidHeaderFieldValue(args.ContentType) {
		return nil, "", failure(`The argument "content_type" must be one media type, like application/xml.`)
	}
	if isAbsent(args.Body) {
		return nil, args.ContentType, nil
	}
	text, isString := asString(args.Body)
	switch {
	case !isString && !strings.Contains(mediaType, "json"):
		return nil, "", failuref(`A body that is not a string is sent as JSON. For %s, give "body" as a string in that format.`, mediaType)
	case !isString:
		return args.Body, cmp.Or(args.ContentType, "application/json"), nil
	}
	// Models often write JSON into a string.
	if start := strings.TrimSpace(text); start != "" && strings.IndexByte("{[", start[0]) >= 0 && json.Valid([]byte(text)) {
		return []byte(text), cmp.Or(args.ContentType, "application/json"), nil
	}
	return []byte(text), cmp.Or(args.ContentType, "text/plain; charset=utf-8"), nil
}
