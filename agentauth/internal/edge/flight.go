package edge

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
)

// flight is an agent's request on its way through the upstream. It filters the
// answer, and can be cut when the credential stops working.
type flight struct {
	response
	request http.Request // here so that both take one allocation
	cancel  context.CancelFunc

	// What it takes to judge the request again.
	edge  *Edge
	token core.Digest
	need  requirement
	path  string

	// Guarded by the lock of the shard that lists the flight.
	prev, next *flight
	aged       bool // a watch has seen it before

	checking atomic.Bool // a slow recheck is under way

	mu     sync.Mutex // guards the rest, and the writer's deadlines
	status int        // 0 until the answer begins
	cutFor error
	landed bool
}

func (e *Edge) forwardAgent(r *http.Request, next Next, f *flight) error {
	w := f.ResponseWriter
	ctx, cancel := context.WithCancel(r.Context())
	f.request, f.cancel = *r.WithContext(ctx), cancel
	relayBody(&f.request, r, e.oursToSet)
	shard := e.flights.add(f)
	// Deferred, because the proxy ends a broken stream by panicking.
	defer func() {
		shard.remove(f)
		_, _ = f.land()
		cancel()
	}()

	err := next.ServeHTTP(f, &f.request)
	e.removeSetCookies(w.Header()) // trailers, and answers that the server writes
	if err != nil {
		// The server's error routes get r, and we neither filter nor watch them.
		removeHeaders(r.Header, e.oursToSet)
	}
	switch status, cutFor := f.land(); {
	case cutFor == nil:
		return f.finish(err, e.host)
	case status == 0:
		w.Header().Del("Content-Length") // the upstream's, if it was about to answer
		w.Header().Del("Content-Encoding")
		if r.ProtoMajor == 1 {
			w.Header().Set("Connection", "close") // its reading has timed out
		}
		refusalFor(cutFor).write(w, f.challenge)
	case status != http.StatusSwitchingProtocols:
		panic(http.ErrAbortHandler) // so that half an answer does not pass for a whole one
	}
	return nil
}

// begin notes that the answer starts, and reports whether it may be written.
func (f *flight) begin(status int) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.cutFor != nil {
		return false
	}
	if f.status == 0 {
		f.edge.removeSetCookies(f.Header())
		if status >= http.StatusOK || status == http.StatusSwitchingProtocols {
			f.status = status
		}
	}
	return true
}

func (f *flight) WriteHeader(status int) {
	if f.begin(status) {
		f.response.WriteHeader(status)
	}
}

func (f *flight) Write(p []byte) (int, error) {
	if !f.begin(http.StatusOK) {
		return 0, context.Canceled
	}
	return f.ResponseWriter.Write(p)
}

// FlushError is what [http.ResponseController] calls. A flush can begin an answer.
func (f *flight) FlushError() error {
	if !f.begin(http.StatusOK) {
		return context.Canceled
	}
	return http.NewResponseController(f.ResponseWriter).Flush()
}

// cut ends the request, and reports whether it was still going.
func (f *flight) cut(reason error) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.landed {
		return false
	}
	first := f.cutFor == nil
	if first {
		f.cutFor = reason
		f.cancel() // a deadline on the context would count as the upstream's failure
	}
	// Cancelling does not wake a proxy that waits for a stalled client. Each
	// watch does this again, since an idle timeout may move the deadlines back.
	connection := http.NewResponseController(innermost(f.ResponseWriter))
	_ = connection.SetReadDeadline(time.Now())
	if f.status != 0 {
		_ = connection.SetWriteDeadline(time.Now())
	}
	return first
}

// innermost returns the server's own writer. Unlike those that wrap it, it takes
// a deadline from another goroutine than the one that writes.
func innermost(w http.ResponseWriter) http.ResponseWriter {
	for {
		wrapper, ok := w.(interface{ Unwrap() http.ResponseWriter })
		if !ok {
			return w
		}
		w = wrapper.Unwrap()
	}
}

// land ends the time in which the flight can be cut.
func (f *flight) land() (status int, cutFor error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.landed = true
	return f.status, f.cutFor
}
