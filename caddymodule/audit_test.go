package caddymodule

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/caddyserver/caddy/v2"
)

// eventRecorder is an event handler, of which a standard Caddy has none.
type eventRecorder struct {
	Name string `json:"name"`
}

var recorded struct {
	sync.Mutex
	events []string
}

func init() { caddy.RegisterModule(eventRecorder{}) }

func (eventRecorder) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "events.handlers.test_recorder", New: func() caddy.Module { return new(eventRecorder) }}
}

func (r *eventRecorder) Handle(_ context.Context, event caddy.Event) error {
	recorded.Lock()
	defer recorded.Unlock()
	recorded.events = append(recorded.events, r.Name+" "+event.Name())
	return nil
}

const recordedSite = `{
	"admin": {"disabled": true, "config": {"persist": false}},
	"logging": {"logs": {"default": {"level": "error"}}},
	"apps": {
		"events": {"subscriptions": [{"modules": ["http.handlers.agent_auth"], "handlers": [{"handler": "test_recorder", "name": %[1]q}]}]},
		"http": {"servers": {"site": {"listen": [%[2]q], "automatic_https": {"disable": true}, "routes": [{"handle": [
			{"handler": "agent_auth", "public_url": "http://%[2]s", "anonymous": {"scopes": ["api.read"]},
				"mail": {"dir": %[4]q}, "store": {"bolt": %[3]q}}
		]}]}}}
	}
}`

const inChild = "AGENT_AUTH_TEST_CHILD"

func TestEventsOfARequestThatSpansAReload(t *testing.T) {
	if os.Getenv(inChild) == "" {
		// Caddy chooses its folders before any test runs, and writes to them.
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), inChild+"=1", "XDG_DATA_HOME="+t.TempDir(), "XDG_CONFIG_HOME="+t.TempDir())
		if output, err := child.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		return
	}
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	address, dir := free.Addr().String(), t.TempDir()
	check(free.Close())
	load := func(name string) {
		check(caddy.Load(fmt.Appendf(nil, recordedSite, name, address, filepath.Join(dir, "store.db"), dir), true))
	}
	load("old")
	defer func() { check(caddy.Stop()) }()

	conn, err := net.Dial("tcp", address)
	check(err)
	defer conn.Close()
	answers := bufio.NewReader(conn)
	send := func(text string, status int) {
		t.Helper()
		_, err := fmt.Fprint(conn, text)
		check(err)
		answer, err := http.ReadResponse(answers, nil)
		check(err)
		if check(answer.Body.Close()); answer.StatusCode != status {
			t.Fatalf("got status %d, want %d", answer.StatusCode, status)
		}
	}
	// The server asks for the body once the old handler reads it.
	const body = `{"type":"anonymous"}`
	send(fmt.Sprintf("POST /agent/auth HTTP/1.1\r\nHost: %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\nExpect: 100-continue\r\n\r\n",
		address, len(body)), http.StatusContinue)
	load("new")
	send(body, http.StatusOK)

	recorded.Lock()
	defer recorded.Unlock()
	if want := []string{"new registration.created", "new token.issued"}; !slices.Equal(recorded.events, want) {
		t.Errorf("the handlers got %q, want %q", recorded.events, want)
	}
}
