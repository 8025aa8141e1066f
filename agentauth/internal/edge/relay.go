package edge

import (
	"io"
	"net/http"
	"slices"
)

// relay is the body of a forwarded copy of a request.
//
// It reads the source's body as it is at that moment, since a placeholder may
// drain that body and put another in its place. And it gives the copy trailers
// of its own: the server fills in the source's only when the body ends, long
// after we have looked.
type relay struct {
	source  *http.Request
	trailer http.Header // nil when none can come, or all have
	policy  *Policy
	agents  bool // the request is an agent's
}

// judgedHeaders could change what a request does, at a server that merges
// trailers into the headers.
var judgedHeaders = slices.Concat(overrideHeaders, routeHeaders, headerNames{"Content-Encoding", "Content-Type", "Destination", "Host"})

func mayHaveTrailers(r *http.Request) bool { return r.ContentLength < 0 || r.Trailer != nil }

// relayBody makes forwarded, a copy of source, read through a relay.
func relayBody(forwarded, source *http.Request, policy *Policy, agents bool) {
	if source.Body == nil || source.ContentLength == 0 && source.Trailer == nil {
		return
	}
	body := &relay{source: source, policy: policy, agents: agents}
	if mayHaveTrailers(source) {
		body.trailer = http.Header{}
		body.copyTrailers()
	}
	forwarded.Body, forwarded.Trailer = body, body.trailer
}

func (r *relay) Read(p []byte) (int, error) {
	n, err := r.source.Body.Read(p)
	if err == io.EOF && r.trailer != nil {
		r.copyTrailers()
		r.trailer = nil
	}
	return n, err
}

func (r *relay) Close() error { return r.source.Body.Close() }

func (r *relay) copyTrailers() {
	for name, values := range r.source.Trailer {
		unwanted := r.policy.isIdentity(name) || judgedHeaders.contains(name) || r.agents && r.policy.isCredential(name)
		if !unwanted && !slices.ContainsFunc(values, r.policy.holdsToken) {
			r.trailer[name] = values
		}
	}
}
