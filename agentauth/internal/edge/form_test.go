package edge

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

const (
	typeForm      = "application/x-www-form-urlencoded"
	typeJSON      = "application/json"
	typeMultipart = "multipart/form-data; boundary=b"
)

// scanForm forwards a body, and returns what passed and what the scan found: the
// methods, then "denied" or "unscannable".
func scanForm(contentType string, body io.Reader) (passed string, found []string) {
	r := httptest.NewRequest(http.MethodPost, "/", body)
	r.Header.Set("Content-Type", contentType)
	kind, _, err := kindOfForm(r, true)
	if kind != nil {
		form := &scannedForm{
			source: r.Body, buffer: make([]byte, 0, scanBuffer), refused: func(error) {},
			unscannable: func(why unscannable) error { return why },
			scanner: kind(search{[]string{"rest_route", "user[admin"}, func(value string) error {
				found = append(found, strings.ToUpper(strings.TrimSpace(value)))
				return nil
			}}),
		}
		var all []byte
		all, err = io.ReadAll(form)
		passed = string(all)
	}
	switch {
	case errors.As(err, new(unscannable)):
		found = append(found, "unscannable")
	case err != nil:
		found = append(found, "denied")
	}
	return passed, found
}

func TestWhatFormsHold(t *testing.T) {
	headed := func(head string) string { return "--b\r\n" + head + "\r\n\r\ndelete\r\n--b--\r\n" }
	part := func(name string) string { return headed("Content-Disposition: form-data; " + name) }
	for _, test := range []struct{ contentType, body, want string }{
		{typeForm, "payment_method=card&method=x&a=_method&rest_routes=1&my_rest_route&rest-route=1&user[name]=a", ""},
		{typeForm, `{"text":"` + strings.Repeat("x", 3*scanBuffer) + `"}`, ""},
		{typeForm, "a=1;%5Fmethod=delete", "DELETE"},
		{typeForm, "_method=put;a=1", "PUT;"},
		{typeForm, "+.method=DELETE&_method[]=put", "DELETE PUT"},
		{typeForm, "%5Fmethod%00%zz=DELETE", "DELETE"},
		{typeForm, strings.Repeat("a=b&", scanBuffer) + "_method=DELETE", "DELETE"},
		{typeForm, "a=1&rest_route=/x", "denied"},
		{typeForm, "a=1&rest_route", "denied"},
		{typeForm, "+%20REST.route=/x", "denied"},
		{typeForm, "rest[route=/x", "denied"},
		{typeForm, "rest+route[a]=/x", "denied"},
		{typeForm, "user%5Badmin%5D=1", "denied"},
		{typeForm, strings.Repeat("+", maxField) + "rest_route=/x", "unscannable"},
		{typeForm + "; charset=ibm037", "a=1", "unscannable"},
		{typeForm + "; charset=Shift_JIS", "a=1", ""},
		{typeForm + `; a="multipart/"; boundary=b`, "a=1", "unscannable"},
		{"", "_method=DELETE", "DELETE"},
		{"text/plain", "_method=DELETE", ""},

		{typeJSON, `{"a":"\\\",\"_method\":\"PUT\\","b":{"_method":"PUT"},"c":["_method"],"rest_route":"/"}`, ""},
		{typeJSON, `{"_method":"by hand","_method":7} {"_method":"PUT"}`, ""},
		{typeJSON, `[{"_method":"PUT"}]`, ""},
		{typeJSON, `{"` + strings.Repeat("a", 2*maxField) + `":[{}], "_\u006dethod" : "\u0064elete"}`, "DELETE"},
		{typeJSON, `{"_method"` + strings.Repeat(" ", maxField) + `:"DELETE"}`, "unscannable"},

		{typeMultipart, part(`name="payment_method"; filename="_method"`), ""},
		{typeMultipart, "preamble\r\n" + part(`name=file[]; filename="a"b.txt"`) + "epilogue", ""},
		{typeMultipart, strings.Replace(part(`name="page"`), "delete", "Content-Disposition: form-data; name=\"_method\"\r\n\r\nPUT", 1), ""},
		{typeMultipart, strings.ReplaceAll(part(`name="_method"`), "\r", ""), "DELETE"},
		{typeMultipart, part("\r\n\tname=\"_method\""), "DELETE"},
		{typeMultipart, part(`name*=utf-8''%5Fmethod`), "DELETE"},
		{typeMultipart, part(`name="a"; NAME='_method'`), "DELETE"},
		{typeMultipart, part(`name="a"; filename="; name=_method"`), "DELETE"},
		{typeMultipart, part(`name="=?utf-8?b?X21ldGhvZA==?="`), "DELETE"},
		{typeMultipart, headed("Content-ID: _method"), "DELETE"},
		{typeMultipart, part(`name="a"`) + part(`name="_method"`), "DELETE"},
		{typeMultipart, part(`name="rest route"`), "denied"},
		{typeMultipart, part(`name==rest\.route junk`), "denied"},
		{typeMultipart, part("name=\"rest_\r\nroute\""), "unscannable"},
		{typeMultipart, part("name=a\n\nX: y"), "unscannable"},
		{typeMultipart, part(`name*0="_me"; name*1="thod"`), "unscannable"},
		{typeMultipart, part("name=_method\r\nContent-Transfer-Encoding: base64"), "unscannable"},
		{typeMultipart, part(`name="a"; x=` + strings.Repeat("x", maxField)), "unscannable"},
		{"multipart/related; boundary=b", "--b\r\n\r\n" + strings.Repeat("x", 2*maxField) + "\r\n" + part("name=_method"), "DELETE"},
		{typeMultipart, headed("\r\nContent-Disposition: form-data; name=_method"), "unscannable"},
		{typeMultipart, "x" + part(`name="a"`), "unscannable"},
		{typeMultipart, strings.TrimSuffix(part(`name="a"`), "--b--\r\n"), "unscannable"},
		{`multipart/form-data; charset=UTF-8; boundary="b"`, part(`name="a"`), ""},
		{"multipart/form-data", part(`name="a"`), "unscannable"},
		{`multipart/form-data; x="boundary=c"; boundary=b`, part(`name="a"`), "unscannable"},
		{`multipart/form-data; boundaryx=c; boundary=b`, part(`name="a"`), "unscannable"},
		{`multipart/form-data; boundary="b,c"`, part(`name="a"`), "unscannable"},
	} {
		for _, body := range []io.Reader{strings.NewReader(test.body), iotest.OneByteReader(strings.NewReader(test.body))} {
			passed, found := scanForm(test.contentType, body)
			if got := strings.Join(found, " "); got != test.want {
				t.Errorf("%s %.120q: found %q, want %q", test.contentType, test.body, got, test.want)
			}
			switch test.want {
			case "denied":
				if strings.Contains(strings.ToLower(passed), "rest") {
					t.Errorf("%.120q: the upstream got %q", test.body, passed)
				}
			case "DELETE":
				if passed != test.body {
					t.Errorf("%.120q: the upstream got %.120q", test.body, passed)
				}
			}
		}
	}
}

// FuzzForm holds that a form reaches the upstream intact, that no field which
// net/http finds in it is missed, and that it does not matter how it arrives.
func FuzzForm(f *testing.F) {
	f.Add(typeForm, "a=b&_method=put")
	f.Add(typeJSON, `{"a":[1,"\""],"_method":"put"}`)
	f.Add(typeForm, "rest%5Froute=/a")
	f.Add(typeMultipart, "--b\r\nContent-Disposition: form-data; name=_method\r\n\r\nPUT\r\n--b--")
	f.Add(typeMultipart, "--b\r\nContent-Disposition: form-data; name=\"rest_route\"\r\n\r\n/a\r\n--b--")
	f.Fuzz(func(t *testing.T, contentType, body string) {
		passed, found := scanForm(contentType, strings.NewReader(body))
		if _, slowly := scanForm(contentType, iotest.OneByteReader(strings.NewReader(body))); body != "" && !slices.Equal(found, slowly) {
			t.Errorf("found %q, and byte by byte %q", found, slowly)
		}
		if slices.Contains(found, "denied") || slices.Contains(found, "unscannable") {
			return
		}
		if passed != body && passed != "" {
			t.Errorf("the body became %q", passed)
		}
		backend := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
		backend.Header.Set("Content-Type", contentType)
		method := strings.ToUpper(backend.FormValue("_method"))
		var object map[string]any
		if contentType == typeJSON && json.Unmarshal([]byte(body), &object) == nil {
			named, _ := object["_method"].(string)
			method = strings.ToUpper(named)
		}
		if backend.Form.Has("rest_route") || slices.Contains(lateMethods, method) && !slices.Contains(found, method) {
			t.Errorf("found %q, but a backend finds %v", found, backend.Form)
		}
	})
}
