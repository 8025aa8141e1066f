package edge

import (
	"net/http"
	"slices"
	"strings"
)

const identityPrefix = "X-Agent-"

// headerNames matches names as the laxest backend would: CGI and its heirs
// ignore case, and turn all punctuation into underscores.
type headerNames []string

func (n headerNames) contains(name string) bool {
	return slices.ContainsFunc(n, func(known string) bool { return sameName(known, name) })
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

// clean is step 1: it removes every identity header that a client sent. Trailers
// come later, and are a [relay]'s to clean.
func (p *Policy) clean(r *http.Request) { removeHeaders(r.Header, p.isIdentity) }

// removeHeaders also removes their names from the Connection list, through
// which a client could have a proxy drop the values that we set later.
func removeHeaders(header http.Header, unwanted func(name string) bool) {
	for name := range header {
		if unwanted(name) {
			delete(header, name)
		}
	}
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
