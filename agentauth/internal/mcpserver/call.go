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
	edge.Restraints
	server *Server
	caller *edge.Caller
	// live ends when the client hangs up, time runs out, or enough is read.
	live context.Context
	next edge.Next

	judged, admitted bool
	// aborted is by a panic, failed by a handler's error, and cut by the edge.
	aborted, failed, cut bool
	timedOut             atomic.Bool
	answer               answer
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
	barred, err := s.barredByMarks(v, r, args)
	if err != nil {
		return nil, err
	}
	// The client's own request is the parent, because the SDK's context
	// outlasts a hang-up in older versions of the protocol.
	live, cancel := context.WithCancel(v.request.Context())
	defer cancel()
	c := &Call{
		Restraints: edge.Restraints{ReadOnly: readOnly, Barred: barred},
		server:     s, caller: v.caller, live: live, answer: answer{header: http.Header{}, stop: cancel},
	}
	// A deadline on the context would count as the upstream's failure.
	timer := time.AfterFunc(callTimeout, func() {
		c.timedOut.Store(true)
		cancel()
	})
	defer timer.Stop()
	s.send(c, r, v.request)
	return c.result(v.request.Context())
}

// barredByMarks says why the rules would refuse a call if it had the client's
// other headers, or returns "". It goes out without them, and is judged so as well.
func (s *Server) barredByMarks(v *visit, r *http.Request, args sendArguments) (string, error) {
	header := v.caller.Marks(v.request)
	if header == nil {
		return "", nil
	}
	maps.Copy(header, r.Header)
	body, _, _ := args.content() // r was made from it
	marked, err := s.ReaderOf(v.request, v.caller, header, body).Try(r.Method, r.RequestURI)
	const because = ", given where your connection comes from."
	switch {
	case marked.Denied:
		return "Agents may not use this route" + because, nil
	case len(marked.Missing) > 0:
		return "This call needs the scope " + strings.Join(marked.Missing, " and ") + because, nil
	}
	return "", err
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
	return c.caller.Serve(w, r.WithContext(ctx), original, c.Restraints, (*admission)(c))
}

// admission notes that the edge let a call pass.
type admission Call

func (a *admission) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	a.admitted = true
	err := a.next.ServeHTTP(w, r)
	a.failed, a.cut = err != nil, r.Context().Err() != nil
	return err
}
