package upstream

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// streamChunk is larger than any buffer that a proxy has a reason for.
const streamChunk = 1 << 20

// agentStream is one request of an agent, seen from both of its ends.
type agentStream struct {
	t         *testing.T
	g         *harness.Gateway
	transport http.RoundTripper
	major     int // the HTTP version
	token     string
	path      string

	// step moves data, and lets neither end go on before the other has it. It
	// would never return through a gateway that buffers.
	step func()
	// wantCut checks how the end looks to the agent.
	wantCut func(status int)

	upstreamLeft chan struct{}
}

var streamKinds = map[string]func(*agentStream){
	"events":            (*agentStream).openEvents,
	"download":          (*agentStream).openDownload,
	"upload":            func(s *agentStream) { s.openUpload("application/octet-stream", -1) },
	"form upload":       func(s *agentStream) { s.openUpload("multipart/form-data; boundary=x", 1<<40) },
	"websocket":         (*agentStream).openWebSocket,
	"unanswered":        (*agentStream).openUnanswered,
	"stalled download":  (*agentStream).openStalledDownload,
	"stalled websocket": (*agentStream).openStalledWebSocket,
}

func newAgentStream(t *testing.T, g *harness.Gateway, major int, token string) *agentStream {
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetHTTP1(major == 1)
	transport.Protocols.SetUnencryptedHTTP2(major == 2)
	t.Cleanup(transport.CloseIdleConnections)
	return &agentStream{
		t: t, g: g, major: major, token: token, path: "/stream/" + rand.Text(),
		transport: transport, step: func() {}, upstreamLeft: make(chan struct{}),
	}
}

func (s *agentStream) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *agentStream) serve(handler http.HandlerFunc) {
	s.g.Upstream.Handle(s.path, func(w http.ResponseWriter, r *http.Request) {
		defer close(s.upstreamLeft)
		handler(w, r)
	})
}

func (s *agentStream) request(method string, body io.Reader) *http.Request {
	ctx, cancel := context.WithTimeout(s.t.Context(), 2*streamPatience)
	s.t.Cleanup(cancel)
	request, err := http.NewRequestWithContext(ctx, method, s.g.URL+s.path, body)
	s.must(err)
	request.Header.Set("Authorization", "Bearer "+s.token)
	return request
}

// open returns the body of an answer that must not end as a whole one does.
func (s *agentStream) open(request *http.Request, status int) io.Reader {
	response, err := s.transport.RoundTrip(request)
	s.must(err)
	s.t.Cleanup(func() { _ = response.Body.Close() })
	if status == http.StatusSwitchingProtocols { // such a body outlives its context
		context.AfterFunc(request.Context(), func() { _ = response.Body.Close() })
	}
	want.Equal(s.t, "the version and the status", [2]int{response.ProtoMajor, response.StatusCode}, [2]int{s.major, status})
	s.wantCut = func(int) {
		_, err := io.Copy(io.Discard, response.Body)
		s.must(request.Context().Err())
		if err == nil && request.Method == http.MethodGet && status == http.StatusOK {
			s.t.Errorf("%s: half an answer passed for a whole one", s.path)
		}
	}
	return response.Body
}

// send starts a request whose answer should be the gateway's refusal.
func (s *agentStream) send(request *http.Request) {
	answered := make(chan string, 1)
	go func() {
		response, err := s.transport.RoundTrip(request)
		if err != nil {
			answered <- err.Error()
			return
		}
		defer response.Body.Close()
		answered <- strconv.Itoa(response.StatusCode)
	}()
	s.wantCut = func(status int) {
		want.Equal(s.t, "the answer to "+request.Method+" "+s.path, harness.Await(s.t, "the answer", answered), strconv.Itoa(status))
	}
}

// relay has the upstream write what the test hands it.
func (s *agentStream) relay(header http.Header) chan<- []byte {
	pieces := make(chan []byte, 1)
	s.serve(func(w http.ResponseWriter, r *http.Request) {
		for name := range header {
			w.Header().Set(name, header.Get(name))
		}
		for {
			select {
			case piece := <-pieces:
				_, _ = w.Write(piece)
				_ = http.NewResponseController(w).Flush()
			case <-r.Context().Done():
				return
			}
		}
	})
	return pieces
}

func (s *agentStream) wantNext(from io.Reader, wanted []byte) {
	s.t.Helper()
	got := make([]byte, len(wanted))
	_, err := io.ReadFull(from, got)
	s.must(err)
	want.Equal(s.t, "the bytes arrive unchanged", bytes.Equal(got, wanted), true)
}

func (s *agentStream) openEvents() {
	events := s.relay(http.Header{"Content-Type": {"text/event-stream"}})
	events <- nil
	body := s.open(s.request(http.MethodGet, nil), http.StatusOK)
	s.step = func() {
		event := fmt.Appendf(nil, "data: %s\n\n", rand.Text())
		events <- event
		s.wantNext(body, event)
	}
}

func randomChunk() []byte {
	chunk := make([]byte, streamChunk)
	_, _ = rand.Read(chunk)
	return chunk
}

// openDownload reads one chunk behind: with a known length, Caddy does not flush.
func (s *agentStream) openDownload() {
	chunks, last := s.relay(http.Header{"Content-Length": {strconv.Itoa(1 << 40)}}), randomChunk()
	chunks <- last
	body := s.open(s.request(http.MethodGet, nil), http.StatusOK)
	s.step = func() {
		next := randomChunk()
		chunks <- next
		s.wantNext(body, last)
		last = next
	}
}

// openUpload too lets the receiver be one chunk behind.
func (s *agentStream) openUpload(contentType string, length int64) {
	received := make(chan []byte, 2)
	s.serve(func(_ http.ResponseWriter, r *http.Request) {
		for {
			chunk := make([]byte, streamChunk)
			if _, err := io.ReadFull(r.Body, chunk); err != nil {
				return
			}
			received <- chunk
		}
	})
	body, sender := io.Pipe()
	s.t.Cleanup(func() { _ = sender.Close() })
	request := s.request(http.MethodPost, body)
	request.Header.Set("Content-Type", contentType)
	request.ContentLength = length
	s.send(request)

	write := func() []byte {
		chunk := randomChunk()
		_, err := sender.Write(chunk)
		s.must(err)
		return chunk
	}
	last := write()
	s.step = func() {
		next := write()
		s.wantNext(bytes.NewReader(harness.Await(s.t, "a chunk upstream", received)), last)
		last = next
	}
}

func (s *agentStream) openUnanswered() {
	arrived := make(chan struct{})
	s.serve(func(_ http.ResponseWriter, r *http.Request) {
		close(arrived)
		<-r.Context().Done()
	})
	s.send(s.request(http.MethodGet, nil))
	harness.Await(s.t, "the request upstream", arrived)
}

func (s *agentStream) openStalledDownload() {
	var written atomic.Int64
	s.serve(func(w http.ResponseWriter, _ *http.Request) { floodStream(w, &written) })
	s.open(s.request(http.MethodGet, nil), http.StatusOK)
	s.awaitStall(&written)
}

func floodStream(w io.Writer, chunks *atomic.Int64) {
	for chunk := randomChunk(); ; chunks.Add(1) {
		if _, err := w.Write(chunk); err != nil {
			return
		}
	}
}

// awaitStall waits until the agent, which reads nothing, has brought the upstream to a halt.
func (s *agentStream) awaitStall(written *atomic.Int64) {
	harness.Eventually(s.t, "the upstream to be held up", func() bool {
		before := written.Load()
		time.Sleep(100 * time.Millisecond)
		return before > 0 && written.Load() == before
	})
}
