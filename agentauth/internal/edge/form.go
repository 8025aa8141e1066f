package edge

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// maxForm is how much of a form is read before the rules are tried. The rest is
// scanned on its way to the upstream.
const maxForm = 64 << 10

var (
	// unseenMethods is what a form that cannot be scanned might ask for.
	unseenMethods = []string{http.MethodGet, http.MethodPut, http.MethodPatch, http.MethodDelete}

	anyCharset = regexp.MustCompile(`charset\W*([\w.:-]*)`)
	// asciiCharset matches the charsets that spell our fields' names as ASCII does.
	asciiCharset = regexp.MustCompile(`^(|utf-?8|(us-)?ascii|iso[-_]?8859-\d+|latin-?\d|(windows-|cp)125\d|koi8-[ru]|gb(k|2312|18030)|big5|euc-(jp|kr)|shift[-_]jis|windows-31j)$`)
)

// unscannable says why a form's fields cannot be known. It completes "The form".
type unscannable string

func (u unscannable) Error() string { return string(u) }

// refusal is the answer where deny_param must know every field.
func (u unscannable) refusal() error {
	return badRequest("The form " + string(u) + ", so it cannot be checked for the parameters of deny_param; send a plain, well-formed form.")
}

// explain opens the refusal of a method that the form only might name.
func (u unscannable) explain(err error) error {
	refused, ok := errors.AsType[*refusal](err)
	if !ok {
		return err
	}
	explained := *refused
	explained.message = "The body counts as a form and " + string(u) + ", so it might hold any method override; " +
		"send a plain form, or the Content-Type of what is none. " + refused.message
	return &explained
}

// search is what a form is scanned for.
type search struct {
	denied []string
	// override is given the value of each _method.
	override func(value string) error
}

// formScanner takes a form piece by piece, and returns how much of data is
// harmless. The next call must begin with the rest. So a field that it objects to
// is never passed on, not even in part.
type formScanner interface {
	scan(data string, atEOF bool) (cleared int, err error)
}

// formKind makes a scanner for one encoding of forms.
type formKind func(search) formScanner

// kindOfForm returns nil if no backend would take r's body for a form. With
// mayStream, the client could be waiting for an answer before it sends the rest.
func kindOfForm(r *http.Request, watchesAll bool) (kind formKind, mayStream bool, err error) {
	if r.ContentLength == 0 || r.Body == nil || r.Method == http.MethodConnect {
		return nil, false, nil
	}
	types := r.Header["Content-Type"]
	contentType := strings.Join(types, ",")
	lower := strings.ToLower(contentType)
	isMultipart, isEncoded := strings.Contains(lower, "multipart/"), strings.Contains(lower, "form-urlencoded")
	isJSON := strings.Contains(lower, "/json") || strings.Contains(lower, "+json")
	// Rack takes an untyped POST for a form, and FastCGI labels any untyped body as one.
	untyped := strings.Trim(lower, ",") == "" && (watchesAll || strings.EqualFold(r.Method, http.MethodPost) || r.Method != strings.ToUpper(r.Method))
	isCompressed := func(coding string) bool { return !strings.EqualFold(coding, "identity") }
	isForeign := func(charset []string) bool { return !asciiCharset.MatchString(charset[1]) }
	switch {
	case isMultipart || isEncoded || untyped:
	case isJSON && strings.EqualFold(r.Method, http.MethodPost):
		return jsonObject, true, nil
	default:
		return nil, false, nil
	}
	switch {
	case len(types) > 1 || isEncoded && (isMultipart || isJSON):
		return nil, false, unscannable("has more than one type")
	case slices.ContainsFunc(listed(r.Header["Content-Encoding"]), isCompressed):
		return nil, false, unscannable("is compressed")
	case slices.ContainsFunc(anyCharset.FindAllStringSubmatch(lower, -1), isForeign):
		return nil, false, unscannable("is in an unknown charset")
	case isMultipart:
		kind, err = multipartForm(contentType)
		return kind, false, err
	}
	return urlencodedForm, untyped, nil
}

// peek returns the start of a body, which reads as before afterwards.
func peek(r *http.Request, limit int64) (string, error) {
	var start bytes.Buffer
	start.Grow(int(max(0, r.ContentLength)) + bytes.MinRead)
	_, err := start.ReadFrom(io.LimitReader(r.Body, limit))
	r.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(&start, r.Body), r.Body}
	return start.String(), err
}

// unreadable returns the answer to a body that failed with err.
func (e *Edge) unreadable(err error) error {
	switch {
	case errors.As(err, new(*refusal)):
		return err
	case e.host.StatusOf(err) != 0:
		return &serverError{err}
	}
	return badRequest("The body could not be read to its end; send it again.")
}

// searchForm scans as much of a form as may be waited for.
func (t *trial) searchForm() error {
	r, denied := t.source, t.edge.deniedParams
	kind, mayStream, err := kindOfForm(r, denied != nil)
	switch {
	case kind == nil:
	case r.ContentLength > maxForm, mayStream && r.ContentLength < 0:
		t.restOfForm = kind
	default:
		start, readErr := peek(r, maxForm+1)
		if readErr != nil {
			return t.edge.unreadable(readErr)
		}
		var named []string
		_, err = kind(search{denied, func(value string) (err error) {
			named, err = distinctMethods(append(named, value))
			return err
		}}).scan(start, len(start) <= maxForm)
		if t.named = append(t.named, named...); err == nil && len(start) > maxForm {
			t.restOfForm = kind
		}
	}
	why, ok := errors.AsType[unscannable](err)
	switch {
	case !ok:
		return err
	case denied != nil:
		return why.refusal()
	}
	t.named, t.formFlaw = append(t.named, unseenMethods...), why
	return nil
}
