package edge

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// hasDestination knows the WebDAV methods that write to a second path.
func hasDestination(method string) bool { return method == "COPY" || method == "MOVE" }

// destinationTargets returns the readings of a COPY or MOVE as a write to its
// Destination, and the path that it names. Its host is ignored, as many servers do.
func (t *trial) destinationTargets(method string) (targets []target, path string, err error) {
	const cause = "as a write to its Destination"
	r := t.source
	var values []string
	for name := range r.Header {
		if sameName(name, "Destination") {
			values = append(values, r.Header[name]...)
		}
	}
	if values == nil {
		return nil, "", nil
	}
	named, err := url.ParseRequestURI(values[0])
	if len(values) > 1 || err != nil || named.User != nil || !strings.HasPrefix(named.Path, "/") || strings.ContainsAny(values[0], "?#") {
		return nil, "", badRequest("The Destination is not one URL or path without a query; send one, percent-encoded.")
	}
	if err := t.edge.checkURL("The Destination", named); err != nil {
		return nil, "", err
	}
	sent := &url.URL{Path: named.Path, RawPath: named.RawPath}
	// Where the server strips a prefix, the rules know paths without it.
	rewritten := sent
	if prefix, stripped := strings.CutSuffix(t.sent.Path, r.URL.Path); stripped && prefix != "" && protocol.IsUnder(sent.Path, prefix) {
		rewritten = &url.URL{Path: "/" + strings.TrimPrefix(sent.Path[len(prefix):], "/")}
	}
	for _, u := range orOnly(urlVariants(rewritten, sent), variant[*url.URL]{value: rewritten}) {
		targets = append(targets,
			target{http.MethodPut, u.value, u.weight, cause},
			target{method, u.value, ifNamed, cause},
			target{http.MethodPut, memberOf(u.value), ifNamed, cause})
	}
	return append(targets, target{method, memberOf(r.URL), ifNamed, "for the folder's contents"}), sent.Path, nil
}

// memberOf stands for what u holds if it is a folder, which /folder/* does not match.
func memberOf(u *url.URL) *url.URL {
	return &url.URL{Path: strings.TrimSuffix(u.Path, "/") + unnamed}
}
