package edge

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/rpc"
)

// RPC names the requests that hold calls of one kind.
type RPC struct {
	Kind  config.RPCKind
	Match func(*http.Request) (bool, error)
}

var errBodyTooLarge = &refusal{
	outcome: metrics.BadRequest, status: http.StatusRequestEntityTooLarge, code: "invalid_request",
	message: "The body is larger than 1 MiB, the most in which calls are checked; split the request.",
}

// callsIn returns the names of the calls that a reading holds, or nil. A reading
// outside rpc has none even if another has: there the body means something else.
func (t *trial) callsIn(reading *http.Request) ([]string, error) {
	for i, route := range t.edge.rpc {
		matched, err := route.Match(reading)
		if err != nil {
			return nil, &serverError{fmt.Errorf("matching agent_auth rpc %d: %w", i+1, err)}
		}
		if matched {
			return t.readCalls(route.Kind)
		}
	}
	return nil, nil
}

func (t *trial) readCalls(kind config.RPCKind) ([]string, error) {
	if calls, known := t.calls[kind]; known {
		return calls, nil
	}
	r := t.source
	t.graphQL = kind == config.GraphQL
	body, err := t.holdBody()
	if err != nil {
		return nil, err
	}
	done, err := t.edge.bodies.awaitParser(r.Context(), len(body))
	if err != nil {
		return nil, err
	}
	defer done()
	found, err := rpc.Read(rpc.Kind(kind), rpc.Request{Method: r.Method, RawQuery: r.URL.RawQuery, Header: r.Header, Body: body})
	switch {
	case err != nil:
		text := err.Error()
		return nil, badRequest(strings.ToUpper(text[:1]) + text[1:] + ".")
	case t.agent != nil && t.agent.ReadOnly && slices.ContainsFunc(found.Names, func(call string) bool { return !onlyReads(call) }):
		return nil, errReadOnly
	case found.ContentType != "":
		r.Header["Content-Type"] = []string{found.ContentType}
	}
	if t.calls == nil {
		t.calls = map[config.RPCKind][]string{}
	}
	t.calls[kind] = found.Names
	return found.Names, nil
}

// holdBody reads the whole body. It reads as before afterwards.
func (t *trial) holdBody() ([]byte, error) {
	r := t.source
	if t.held != nil || r.ContentLength == 0 || r.Body == nil || r.Method == http.MethodConnect {
		return t.body, nil
	}
	caller := ""
	if err := t.authenticate(); err == nil {
		caller = t.identity.entry.RegistrationID
	} else if !t.edge.anyPublic {
		return nil, err // no call could let this request in
	}
	if r.ContentLength > rpc.MaxBody {
		return nil, errBodyTooLarge
	}
	t.held = &heldBody{budget: &t.edge.bodies, caller: caller, Closer: r.Body}
	body, err := t.held.readAll(r.Body, r.ContentLength)
	if err != nil {
		return nil, t.edge.unreadable(err)
	}
	t.body, t.held.rest, r.Body = body, bytes.NewReader(body), t.held
	return body, nil
}

// heldBody is a body in memory, which counts against a budget until it is read.
type heldBody struct {
	io.Closer
	rest *bytes.Reader

	budget *bodyBudget
	caller string
	taken  int // guarded by the budget's lock
}

// readAll takes from the budget as the body arrives: a length costs nothing to declare.
func (h *heldBody) readAll(source io.Reader, declared int64) ([]byte, error) {
	most := rpc.MaxBody + 1 // one more, to find the end
	if declared > 0 {
		most = int(declared) + 1
	}
	body := make([]byte, 0, min(most, freeBody))
	for {
		n, err := source.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		switch {
		case len(body) >= most:
			return nil, errBodyTooLarge
		case err == io.EOF:
			return body, nil
		case err != nil:
			return nil, err
		case len(body) == cap(body):
			size := min(most, 2*len(body))
			if !h.budget.take(h, size-len(body)) {
				return nil, errTooManyBodies
			}
			body = append(make([]byte, 0, size), body...)
		}
	}
}

func (h *heldBody) Read(p []byte) (int, error) {
	n, err := h.rest.Read(p)
	if h.rest.Len() == 0 { // the answer may be a long stream
		h.rest.Reset(nil)
		h.release()
	}
	return n, err
}

func (h *heldBody) release() { h.budget.giveBack(h) }
