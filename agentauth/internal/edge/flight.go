package edge

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// flight is a request on its way through the upstream. It can be cut, when the
// credential stops working or a form turns out to hold what it may not. An
// agent's also has its answer filtered.
type flight struct {
	response
	visit
	request http.Request // here so that all take one allocation
	cancel  context.CancelFunc

	secrets      []string
	cacheControl [1]string

	checking atomic.Bool // a slow recheck is under way

	mu     sync.Mutex // guards the rest, and the writer's deadlines
	status int        // 0 until the answer begins
	cutFor error
	landed bool
}

func (f *flight) fly(next Next) error {
	e, w, r := f.edge, f.ResponseWriter, f.source
	ctx, cancel := context.WithCancel(r.Context())
	f.request, f.cancel = *r.WithContext(ctx), cancel
	relayBody(&f.request, r, e.Policy, f.isAgents())
	if f.form != nil {
		f.form.refused = f.refuseLate
	}
	if f.isAgents() {
		defer e.flights.add(f).remove(f)
	}
	// Deferred, because the proxy ends a broken stream by panicking.
	defer func() {
		_, _ = f.land()
		cancel()
	}()

	err := next.ServeHTTP(f, &f.request)
	status, cutFor := f.land()
	if f.isAgents() {
		f.filterAnswer(status == 0) // trailers, and answers that the server writes
		if err != nil {
			// The server's error routes get r, and we neither filter nor watch them.
			removeHeaders(r.Header, e.isOursToSet)
		}
	}
	switch {
	case cutFor == nil:
		return f.finish(err, e.host)
	case status == 0:
		w.Header().Del("Content-Length") // the upstream's, if it was about to answer
		w.Header().Del("Content-Encoding")
		if r.ProtoMajor == 1 {
			w.Header().Set("Connection", "close") // the body is not read to its end
		}
		e.write(w, refusalFor(cutFor), f.challenge)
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
		if f.isAgents() {
			f.filterAnswer(status >= http.StatusOK)
		}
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

// refuseLate is [flight.cut] for whoever reads the body, and so knows that
// nothing waits for the client.
func (f *flight) refuseLate(reason error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.landed && f.cutFor == nil {
		f.cutFor = reason
		f.cancel()
	}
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
