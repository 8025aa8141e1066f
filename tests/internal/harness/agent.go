package harness

import (
	"bufio"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
)

// JSON is a request body. It is loose so that tests can send wrong types.
type JSON map[string]any

// Agent sends requests to one node. Targets are paths under public_url, or
// absolute URLs. Headers are written as "Name: value".
type Agent struct {
	t       testing.TB
	g       *Gateway
	headers []string
}

// Agent returns a client whose failures go to t.
func (g *Gateway) Agent(t testing.TB) Agent { return Agent{t: t, g: g} }

// With returns an agent that adds headers to each request.
func (a Agent) With(headers ...string) Agent {
	a.headers = slices.Concat(a.headers, headers)
	return a
}

// From returns an agent at another client IP. It needs [TrustForwardedFor].
func (a Agent) From(ip string) Agent { return a.With("X-Forwarded-For: " + ip) }

// Try sends a request that may get no answer. It never ends the test, so it
// suits other goroutines than the test's own.
func (a Agent) Try(method, target, body string, headers ...string) (Reply, error) {
	if strings.HasPrefix(target, "/") {
		target = a.g.URL + target
	}
	request, err := http.NewRequest(method, target, strings.NewReader(body))
	if err != nil {
		return Reply{}, err
	}
	for _, header := range slices.Concat(a.headers, headers) {
		name, value, _ := strings.Cut(header, ": ")
		request.Header[name] = append(request.Header[name], value)
	}
	if host := request.Header.Get("Host"); host != "" {
		request.Host = host
	}
	response, err := a.g.Client().Do(request)
	if err != nil {
		return Reply{}, err
	}
	return readReply(a.t, method+" "+request.URL.Path, response)
}

// Send sends a request.
func (a Agent) Send(method, target, body string, headers ...string) Reply {
	a.t.Helper()
	reply, err := a.Try(method, target, body, headers...)
	check(a.t, err)
	return reply
}

// Get sends a GET with no credential.
func (a Agent) Get(target string, headers ...string) Reply {
	a.t.Helper()
	return a.Send(http.MethodGet, target, "", headers...)
}

// API sends a request with a bearer token and no body.
func (a Agent) API(method, target, token string, headers ...string) Reply {
	a.t.Helper()
	return a.With("Authorization: Bearer "+token).Send(method, target, "", headers...)
}

// Post sends JSON.
func (a Agent) Post(target string, body JSON) Reply {
	a.t.Helper()
	encoded, err := json.Marshal(body)
	check(a.t, err)
	return a.Send(http.MethodPost, target, string(encoded), "Content-Type: application/json")
}

// PostForm sends a form whose fields are written as "name=value", unescaped.
func (a Agent) PostForm(target string, fields ...string) Reply {
	a.t.Helper()
	form := url.Values{}
	for _, field := range fields {
		name, value, _ := strings.Cut(field, "=")
		form.Add(name, value)
	}
	return a.Send(http.MethodPost, target, form.Encode(), "Content-Type: application/x-www-form-urlencoded")
}

// Raw writes an HTTP/1.1 request to a new connection byte for byte, for what
// net/http would tidy up. It adds a Host header and nothing else.
func (a Agent) Raw(method, target, body string, headers ...string) Reply {
	a.t.Helper()
	conn, err := net.Dial("tcp", a.g.Addr)
	check(a.t, err)
	defer conn.Close()
	check(a.t, conn.SetDeadline(time.Now().Add(patience)))

	_, host, _ := strings.Cut(a.g.URL, "://")
	head := []string{method + " " + target + " HTTP/1.1", "Host: " + host}
	_, err = io.WriteString(conn, strings.Join(slices.Concat(head, a.headers, headers, []string{"", body}), "\r\n"))
	check(a.t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: method})
	check(a.t, err)
	reply, err := readReply(a.t, head[0], response)
	check(a.t, err)
	return reply
}

// Verbatim sends a request as it is written, and returns every byte that the
// gateway sends before it hangs up, interim answers and trailers included.
func (a Agent) Verbatim(request string) string {
	a.t.Helper()
	conn, err := net.Dial("tcp", a.g.Addr)
	check(a.t, err)
	defer conn.Close()
	check(a.t, conn.SetDeadline(time.Now().Add(patience)))
	_, _ = io.WriteString(conn, request) // a failure shows in the answer
	received, err := io.ReadAll(conn)
	if err != nil {
		a.t.Fatalf("%v after %q", err, received)
	}
	return string(received)
}
