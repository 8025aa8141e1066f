package edge

import (
	"net/http"
	"strings"
)

const identityPrefix = "X-Agent-"

// headerNames matches names as the laxest backend would: CGI and its heirs
// ignore case, and turn all punctuation into underscores.
type headerNames []string

func (n headerNames) contains(name string) bool {
	for _, known := range n {
		if len(known) == len(name) && sameName(known, name) {
			return true
		}
	}
	return false
}

func sameName(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if fold(a[i]) != fold(b[i]) {
			return false
		}
	}
	return true
}

func fold(c byte) byte {
	switch {
	case 'A' <= c && c <= 'Z':
		return c + 'a' - 'A'
	case 'a' <= c && c <= 'z', '0' <= c && c <= '9':
		return c
	}
	return '-'
}

// isIdentity reports whether the upstream would take a header as our word.
func (p *Policy) isIdentity(name string) bool {
	return sameName(identityPrefix, name[:min(len(name), len(identityPrefix))]) || p.identities.contains(name)
}

// survey is what later steps need to know of a request's headers. One walk over
// them finds it all, because a walk costs as much as authenticating does.
type survey struct {
	overrides []string
	// credentials means that there are some besides Authorization.
	credentials bool
}

// clean is step 1: it removes every identity header that a client sent. Trailers
// come later, and are a [relay]'s to clean.
func (p *Policy) clean(r *http.Request) (found survey) {
	for name, values := range r.Header {
		switch {
		case name == "Authorization":
		case p.isIdentity(name):
			delete(r.Header, name)
		case p.isCredential(name):
			found.credentials = true
		case overrideHeaders.contains(name):
			found.overrides = append(found.overrides, values...)
		}
	}
	unlist(r.Header, p.isIdentity)
	return found
}

func removeHeaders(header http.Header, unwanted func(name string) bool) {
	for name := range header {
		if unwanted(name) {
			delete(header, name)
		}
	}
}

// unlist removes names from the Connection list, through which a client could
// have a proxy drop the values that we set later.
func unlist(header http.Header, unwanted func(name string) bool) {
	listed := header["Connection"]
	if listed == nil || len(listed) == 1 && !strings.Contains(listed[0], ",") && !unwanted(strings.TrimSpace(listed[0])) {
		return
	}
	var kept []string
	for name := range strings.SplitSeq(strings.Join(listed, ","), ",") {
		if name = strings.TrimSpace(name); name != "" && !unwanted(name) {
			kept = append(kept, name)
		}
	}
	if delete(header, "Connection"); kept != nil {
		header["Connection"] = []string{strings.Join(kept, ", ")}
	}
}
