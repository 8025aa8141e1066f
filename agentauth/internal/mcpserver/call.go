package mcpserver

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/edge"
)

// callTimeout is below the minute after which most hosts give up unexplained.
const callTimeout = 30 * time.Second

// Call is a tool's request on its way through the server.
type Call struct {
	server   *Server
	caller   *edge.Caller
	readOnly bool
	// live ends when the client hangs up, time runs out, or enough is read.
	live context.Context
	next edge.Next

	judged, admitted bool
	// aborted is by a panic, and failed by a handler's error.
	aborted, failed bool
	timedOut        atomic.Bool
	answer          answer
}

type callKey struct{}

// CallOf returns the call that r is, or nil. That of another server is none:
// it has no token, and stays unable to reach an upstream.
func (s *Server) CallOf(r *http.Request) *Call {
	if c, ok := r.Context().Value(callKey{}).(*Call); ok && c.server == s && !c.judged {
		return c
	}
	return nil
}

func (s *Server) call(v *visit, args sendArguments, readOnly bool) (*mcp.CallToolResult, error) {
	r, err := args.request(s.Config.PublicURL, readOnly)
	if err != nil {
		return nil, err
	}
	if s.IsOurs(r.URL) {
		return nil, failure("That path is the gateway's own, and no part of the API. The tools cannot call it.")
	}
	if err := s.checkMarks(v, r, args); err != nil {
		return nil, err
	}
	// The client's own request is the parent, because the SDK's context
	// outlasts a hang-up in older versions of the protocol.
	live, cancel := context.WithCancel(v.request.Context())
	defer cancel()
	c := &Call{server: s, caller: v.caller, readOnly: readOnly, live: live, answer: answer{header: http.Header{}, stop: cancel}}
	// A deadline on the context would count as the upstream's failure.
	timer := time.AfterFunc(callTimeout, func() {
		c.timedOut.Store(true)
		cancel()
	})
	defer timer.Stop()
	s.send(c, r, v.request)
	return c.result(v.request.Context())
}

// checkMarks refuses a call that the rules would treat worse if it had the
// client's other headers. It goes out without them, and is judged so as well.
func (s *Server) checkMarks(v *visit, r *http.Request, args sendArguments) error {
	header := v.caller.Marks(v.request)
	if header == nil {
		return nil
	}
	maps.Copy(header, r.Header)
	body, _, _ := args.content() // r was made from it
	marked, err := s.ReaderOf(v.request, v.caller, header, body).Try(r.Method, r.RequestURI)
	if err != nil || !marked.Denied && len(marked.Missing) == 0 {
		return err
	}
	// If the call is refused anyway, the edge has the better explanation.
	if plain, err := s.ReaderOf(v.request, v.caller, r.Header, body).Try(r.Method, r.RequestURI); err != nil || plain.Denied || len(plain.Missing) > 0 {
		return err
	}
	cause := "Agents may not use this route"
	if !marked.Denied {
		cause = "This call needs the scope " + strings.Join(marked.Missing, " and ")
	}
	return failuref("HTTP 403 Forbidden\n\nThe gateway refused the call, and the API did not get it. %s, given where your connection comes from.", cause)
}

// send hands r to the server's front, so that routes before the gateway apply to
// it as well. One of those could forward it unjudged. So it sets out with a
// context that has ended, with which a proxy sends nothing, and gets a live one
// only from [Call.Serve].
func (s *Server) send(c *Call, r, from *http.Request) {
	defer func() {
		// This is how the proxy, and the edge, end a broken answer.
		cause := recover()
		if c.aborted = cause != nil; c.aborted && cause != http.ErrAbortHandler { //nolint:errorlint // net/http compares it so
			s.logPanic(cause)
		}
	}()
	ended, end := context.WithCancel(context.WithValue(context.WithoutCancel(from.Context()), callKey{}, c))
	end()
	s.Dispatch(&c.answer, r.WithContext(ended), from)
}

// Serve has the edge judge the call, whose URL was original before the server rewrote it.
func (c *Call) Serve(w http.ResponseWriter, r *http.Request, original *url.URL, next edge.Next) error {
	ctx, cancel := context.WithCancel(context.WithoutCancel(r.Context()))
	defer cancel()
	defer context.AfterFunc(c.live, cancel)()
	c.judged, c.next = true, next
	return c.caller.Serve(w, r.WithContext(ctx), original, c.readOnly, (*admission)(c))
}

// admission notes that the edge let a call pass.
type admission Call

func (a *admission) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	a.admitted = true
	err := a.next.ServeHTTP(w, r)
	a.failed = err != nil
	return err
}
