package directory

import (
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// serve returns a directory that asks handler, at the path in cfg.URL.
func serve(t testing.TB, cfg config.UsersHTTP, log *slog.Logger, handler http.HandlerFunc) *HTTP {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	cfg.URL, cfg.Recheck = server.URL+cfg.URL, config.Duration(time.Hour)
	return NewHTTP(HTTPOptions{UsersHTTP: cfg}, time.Now, log)
}

func TestHTTPReadsTheAnswer(t *testing.T) {
	byID := []config.Field{{Attribute: "id", Path: "0.id"}, {Attribute: "key", Path: "0.key"}}
	byEmail := append([]config.Field{{Attribute: "email", Path: "0.mail"}}, byID...)
	for name, test := range map[string]struct {
		fields []config.Field
		status int
		body   string
		want   map[string]string
		fails  bool
	}{
		"found": {fields: byEmail, status: 200, body: `[{"mail": "ADA@example.com", "id": 12345678901234567890, "key": "k"}]`,
			want: map[string]string{"email": ada, "id": "12345678901234567890", "key": "k"}},
		"optional field":  {fields: byEmail, status: 200, body: `[{"mail": "ada@example.com", "id": "1"}]`, want: map[string]string{"email": ada, "id": "1"}},
		"somebody else":   {fields: byEmail, status: 200, body: `[{"mail": "nada@example.com", "id": 2}]`},
		"capitals":        {fields: []config.Field{{Attribute: "Email", Path: "mail"}}, status: 200, body: `{"mail": "nada@example.com"}`},
		"no address":      {fields: byEmail, status: 200, body: `[{"id": 2, "key": "k"}]`},
		"no id":           {fields: byEmail, status: 200, body: `[{"mail": "ada@example.com", "id": ""}]`},
		"no results":      {fields: byEmail, status: 200, body: `[]`},
		"fields only":     {fields: byID, status: 200, body: `[{"id": 1, "key": ""}]`, want: map[string]string{"email": ada, "id": "1"}},
		"missing field":   {fields: byID, status: 200, body: `[{"id": 1}]`},
		"no fields":       {status: 200, body: `{}`, want: map[string]string{"email": ada}},
		"no fields, body": {status: 200, want: map[string]string{"email": ada}},
		"not found":       {status: 404, body: "<html>"},
		"login page":      {status: 200, body: "<html>SECRET", fails: true},
		"empty":           {fields: byID, status: 200, fails: true},
		"not a value":     {fields: byID, status: 200, body: `[{"id": 1, "key": ["SECRET"]}]`, fails: true},
		"no content":      {status: 204, fails: true},
		"redirect":        {status: 302, fails: true},
		"unauthorized":    {status: 401, body: `"SECRET"`, fails: true},
		"too large":       {status: 200, body: "{}" + strings.Repeat(" ", maxAnswerBytes), fails: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := serve(t, config.UsersHTTP{URL: "/users/{email}", Fields: test.fields}, slog.New(slog.DiscardHandler),
				func(w http.ResponseWriter, r *http.Request) {
					if r.URL.Path == "/login" {
						return
					}
					w.Header().Set("Location", "/login")
					w.WriteHeader(test.status)
					_, _ = io.WriteString(w, test.body)
				})
			account, err := h.Lookup(t.Context(), ada)
			if (err != nil) != test.fails || err != nil && strings.Contains(err.Error(), "SECRET") {
				t.Fatalf("error = %v, want one without values: %v", err, test.fails)
			}
			if (account == nil) != (test.want == nil) || account != nil && (!maps.Equal(account.Attributes, test.want) || account.ID != test.want["id"]) {
				t.Errorf("account = %v, want %v", account, test.want)
			}
		})
	}
}

func TestHTTPChoosesAmongMatches(t *testing.T) {
	list := []config.Field{{Attribute: "id", Path: "users.*.id"}, {Attribute: "email", Path: "users.*.mail"}, {Attribute: "on", Path: "users.*.on"}}
	first := []config.Field{{Attribute: "email", Path: "users.0.mail"}, {Attribute: "on", Path: "users.0.on"}}
	scim := []config.Field{{Attribute: "id", Path: "*.id"}, {Attribute: "email", Path: "*.emails.*.value"}, {Attribute: "on", Path: "*.emails.*.verified"}}
	const nada, closed, open = `{"mail":"nada@example.com","id":2,"on":true}`, `{"mail":"ada@example.com","id":3,"on":false}`, `{"mail":"Ada@example.com","id":1,"on":true}`
	for _, test := range []struct {
		fields         []config.Field
		body, id, says string
	}{
		{list, `{"users":[` + nada + `,7,` + closed + `,` + open + `,` + open + `]}`, "1", ""},
		{list, `{"users":{"a":` + nada + `,"b":` + open + `}}`, "1", ""},
		{scim, `[{"id":2},{"id":1,"emails":[{"value":"x@example.com"},{"value":"ada@example.com","verified":true}]}]`, "1", ""},
		{scim, `[{"id":1,"emails":[{"value":"x@example.com","verified":true},{"value":"ada@example.com"}]}]`, "", "active lists"},
		{list, `{"users":[` + nada + `]}`, "", "no element"},
		{list, `{"users":[` + closed + `]}`, "", "active lists"},
		{list, `{"users":[` + open + `,{"mail":"ada@example.com","id":4,"on":true}]}`, "", "two accounts"},
		{list, `{"users":[{"mail":["ada@example.com"]}],"id":1}`, "", "no id"},
		{first, `{"users":[` + nada + `,` + open + `]}`, "", "write * for the index"},
	} {
		var log logBuffer
		h := serve(t, config.UsersHTTP{URL: "/{email}", Fields: test.fields, Active: active("on", "True")}, log.logger(),
			func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, test.body) })
		account, _ := h.Lookup(t.Context(), ada)
		if (account == nil) != (test.id == "") || account != nil && account.ID != test.id || !strings.Contains(log.String(), test.says) {
			t.Errorf("%s: got %v and the log %q; want the id %q and %q", test.body, account, log.String(), test.id, test.says)
		}
	}
}

func TestHTTPTriesEachSpelling(t *testing.T) {
	h := serve(t, config.UsersHTTP{URL: "/{email}"}, slog.New(slog.DiscardHandler), func(w http.ResponseWriter, r *http.Request) {
		if !slices.Contains([]string{"/" + ada, "/Bob.Ray@example.com", "/ann@bücher.example"}, r.URL.Path) {
			w.WriteHeader(http.StatusNotFound)
		}
	})
	for given, want := range map[string]string{
		"Ada@example.com":           ada + " ",
		"Bob.Ray@example.com":       "bob.ray@example.com Bob.Ray@example.com",
		"bob.ray@example.com":       "",
		"ann@xn--bcher-kva.example": "ann@xn--bcher-kva.example ",
	} {
		var got string
		account, err := h.Lookup(t.Context(), given)
		if account != nil {
			got = account.Attributes[emailAttribute] + " " + account.Spelling
		}
		if got != want || err != nil {
			t.Errorf("%s: got %q, %v; want %q", given, got, err, want)
		}
	}
}

func TestHTTPEscapesTheAddressAndSendsItsHeaders(t *testing.T) {
	const email, escaped = "a+b/./c?d&e=f#{g}@example.com", "a%2Bb%2F.%2Fc%3Fd%26e%3Df%23%7Bg%7D%40example.com"
	got := make(chan string, 1)
	h := serve(t, config.UsersHTTP{
		URL:     "/équipe/{email}?q={email}&all=1",
		Headers: []config.Header{{Name: "authorization", Value: "Token 1"}, {Name: "Host", Value: "app.example"}},
	}, slog.New(slog.DiscardHandler), func(_ http.ResponseWriter, r *http.Request) {
		got <- r.Host + r.RequestURI + " " + r.Header.Get("Authorization") + " " + r.Header.Get("Accept")
	})
	wantID(t, h, email, "")
	if got, want := <-got, "app.example/%C3%A9quipe/"+escaped+"?q="+escaped+"&all=1 Token 1 application/json"; got != want {
		t.Errorf("the application got %s, want %s", got, want)
	}
	for _, notAnAddress := range []string{"", "..", "a b@example.com"} {
		wantID(t, h, notAnAddress, "unknown")
	}
}

func TestHTTPKeepsSecretsOutOfErrorsAndLogs(t *testing.T) {
	for _, value := range []string{"SECRET", "SECRET\n1"} {
		var log logBuffer
		h := serve(t, config.UsersHTTP{URL: "/{email}?key=SECRET", Headers: []config.Header{{Name: "X-Key", Value: value}}},
			log.logger(), func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
		_, err := h.Lookup(t.Context(), ada)
		if err == nil || log.String() == "" || strings.Contains(err.Error()+log.String(), "SECRET") {
			t.Errorf("error %v and log %q; want both, without the secret", err, log.String())
		}
	}
}

func BenchmarkHTTPLookup(b *testing.B) {
	h := serve(b, config.UsersHTTP{URL: "/{email}"}, slog.New(slog.DiscardHandler), func(http.ResponseWriter, *http.Request) {})
	benchmarkLookup(b, h, ada)
}
