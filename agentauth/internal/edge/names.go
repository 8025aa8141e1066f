package edge

import "net/http"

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

// isCredential reports whether an agent could log in past its scopes with a header.
func (p *Policy) isCredential(name string) bool {
	return p.credentials.contains(name) || sameName(name, "Cookie")
}

// isOursToSet reports whether an agent's request has a header only if we set it.
func (p *Policy) isOursToSet(name string) bool { return p.isIdentity(name) || p.isCredential(name) }

func removeHeaders(header http.Header, unwanted func(name string) bool) {
	for name := range header {
		if unwanted(name) {
			delete(header, name)
		}
	}
}
