package faults

import (
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

const (
	eventsPath = "/events"
	socketPath = "/socket"
	heartbeat  = 50 * time.Millisecond
)

func serveEvents(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/event-stream")
	for ; r.Context().Err() == nil; time.Sleep(heartbeat) {
		fmt.Fprint(w, "data: beat\n\n")
		_ = http.NewResponseController(w).Flush() // a failure ends the context
	}
}

func serveSocket(w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	defer func() { _ = conn.CloseNow() }()
	for conn.Write(r.Context(), websocket.MessageText, []byte("beat")) == nil {
		time.Sleep(heartbeat)
	}
}

// stream is an answer that the upstream never ends, and the client has no
// timeout for. So only the gateway can end it.
type stream struct {
	beats   atomic.Int64
	endedAt atomic.Pointer[time.Time]
}

func openEvents(t testing.TB, g *harness.Gateway, token string) *stream {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, g.URL+eventsPath, nil)
	must(t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := g.Client().Transport.RoundTrip(request) //nolint:bodyclose // follow closes it
	must(t, err)
	if response.StatusCode != http.StatusOK {
		t.Fatalf("opening a stream: status %d", response.StatusCode)
	}
	return follow(response.Body)
}

func openSocket(t testing.TB, g *harness.Gateway, token string) *stream {
	t.Helper()
	options := &websocket.DialOptions{HTTPHeader: http.Header{"Authorization": {"Bearer " + token}}}
	conn, _, err := websocket.Dial(t.Context(), "ws://"+g.Addr+socketPath, options) //nolint:bodyclose // conn owns it
	must(t, err)
	return follow(websocket.NetConn(t.Context(), conn, websocket.MessageText))
}

func follow(body io.ReadCloser) *stream {
	s := new(stream)
	go func() {
		defer body.Close()
		_, _ = io.Copy(s, body) // any end will do
		s.endedAt.Store(new(time.Now()))
	}()
	return s
}

func (s *stream) Write(beat []byte) (int, error) {
	s.beats.Add(1)
	return len(beat), nil
}

// wantOpen waits for beats that the upstream has yet to send.
func (s *stream) wantOpen(t testing.TB) {
	t.Helper()
	before := s.beats.Load()
	harness.Eventually(t, "the stream to go on", func() bool { return s.beats.Load() > before+2 || s.endedAt.Load() != nil })
	if s.endedAt.Load() != nil {
		t.Fatal("the stream was ended, though its credential is good")
	}
}

func (s *stream) awaitEnd(t testing.TB) time.Time {
	t.Helper()
	harness.Eventually(t, "the stream to end", func() bool { return s.endedAt.Load() != nil })
	return *s.endedAt.Load()
}
