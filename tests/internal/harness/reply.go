package harness

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
)

// Reply is an HTTP response. Its Want methods end the test on a mismatch.
type Reply struct {
	Status int
	Header http.Header
	Body   string
	Answer // decoded, when the gateway itself answered with JSON

	t       testing.TB
	request string
}

func readReply(t testing.TB, request string, response *http.Response) (Reply, error) {
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	reply := Reply{Status: response.StatusCode, Header: response.Header, Body: string(body), t: t, request: request}
	if err == nil && len(body) > 0 && body[0] == '{' && !reply.Forwarded() {
		// Other documents, such as the admin API's, may use these names otherwise.
		_ = json.Unmarshal(body, &reply.Answer)
	}
	return reply, err
}

// Forwarded reports whether the [Upstream] gave this reply.
func (r Reply) Forwarded() bool { return r.Header.Get(upstreamHeader) != "" }

// OK wants status 200.
func (r Reply) OK() Reply {
	r.t.Helper()
	return r.WantStatus(http.StatusOK)
}

// WantStatus wants a status.
func (r Reply) WantStatus(status int) Reply {
	r.t.Helper()
	if r.Status != status {
		r.t.Fatalf("%s: want status %d, got %d %.600s", r.request, status, r.Status, r.Body)
	}
	return r
}

// WantError wants the gateway's own refusal, in the protocol's form. An empty
// code stands for any, where the protocol names none.
func (r Reply) WantError(status int, code string) Reply {
	r.t.Helper()
	if r.Status != status || r.Error == "" || (code != "" && r.Error != code) {
		r.t.Fatalf("%s: want %d %s, got %d %.600s", r.request, status, code, r.Status, r.Body)
	}
	if r.Message == "" || r.Message != r.ErrorDescription {
		r.t.Fatalf("%s: want one sentence in message and error_description, got %s", r.request, r.Body)
	}
	if contentType := r.Header.Get("Content-Type"); !strings.HasPrefix(contentType, "application/json") {
		r.t.Fatalf("%s: want a JSON error, got Content-Type %q", r.request, contentType)
	}
	return r
}

// Echo wants the upstream's answer, and returns what the upstream received.
func (r Reply) Echo() (echo Echo) {
	r.t.Helper()
	if !r.OK().Forwarded() {
		r.t.Fatalf("%s: want the upstream's answer, got %.600s", r.request, r.Body)
	}
	r.Decode(&echo)
	return echo
}

// Decode reads the JSON body into target.
func (r Reply) Decode(target any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.Body), target); err != nil {
		r.t.Fatalf("%s: %v in %.600s", r.request, err, r.Body)
	}
}

// Member returns a top-level member as JSON text, or "" when it is absent.
func (r Reply) Member(name string) string {
	r.t.Helper()
	var members map[string]json.RawMessage
	r.Decode(&members)
	return string(members[name])
}
