package edge

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// Past this, net/url gives up on a query, and matchers would see none of it.
const maxQueryParameters = 10_000

// The flaws that allow_in_path lifts.
const (
	encodedSlash = "an encoded slash"
	semicolon    = "a semicolon"
)

// checkUnambiguous is step 2: it refuses what the rules and the upstream might
// read differently.
func (p *Policy) checkUnambiguous(r *http.Request, sent *url.URL) error {
	if !strings.HasPrefix(sent.Path, "/") || r.Method == http.MethodConnect && !isWebSocket(r) {
		return badRequest("The request's target is not a path; send one that begins with a slash.")
	}
	if err := p.checkURL("The URL", sent); err != nil || sameURL(r.URL, sent) {
		return err
	}
	return p.checkURL("The URL", r.URL)
}

func sameURL(a, b *url.URL) bool {
	return a.Path == b.Path && a.RawPath == b.RawPath && a.RawQuery == b.RawQuery
}

func (p *Policy) checkURL(what string, u *url.URL) error {
	flaw, cure := p.flawIn(u), "."
	switch flaw {
	case "":
		return nil
	case encodedSlash:
		cure = ", or have the operator write allow_in_path " + string(config.EncodedSlash) + "."
	case semicolon:
		cure = ", or have the operator write allow_in_path " + string(config.Semicolon) + "."
	}
	return badRequest(what + " holds " + flaw + ", which servers read in different ways; send it without" + cure)
}

// flawIn names what is ambiguous about u, if anything.
func (p *Policy) flawIn(u *url.URL) string {
	// RawPath is empty when the client encoded just what it had to. Then no
	// slash was encoded, no # was bare, and every ; was.
	raw := u.RawPath
	switch {
	case strings.Contains(raw, "#") || strings.Contains(u.RawQuery, "#"):
		return "a fragment"
	case strings.Count(u.RawQuery, "&")+strings.Count(u.RawQuery, ";") >= maxQueryParameters:
		return "more than 10,000 parameters"
	case !p.allowEncodedSlash && (strings.Contains(raw, "%2f") || strings.Contains(raw, "%2F")):
		return encodedSlash
	case !p.allowSemicolon && strings.Contains(u.Path, ";") && (raw == "" || strings.Contains(raw, ";")):
		return semicolon
	}
	for i := range len(u.Path) {
		switch c := u.Path[i]; {
		case c == 0:
			return "a NUL"
		case c == '\\':
			return "a backslash"
		case c == '%' && encodesSeparator(u.Path[i+1:]):
			return "a doubly encoded dot, slash or backslash"
		case (i == 0 || u.Path[i-1] == '/') && isDotSegment(u.Path[i:]):
			return "a dot segment"
		}
	}
	return ""
}

// encodesSeparator looks at what follows a % that is left after decoding.
func encodesSeparator(rest string) bool {
	for strings.HasPrefix(rest, "25") {
		rest = rest[2:]
	}
	code := rest[:min(2, len(rest))]
	return strings.EqualFold(code, "2e") || strings.EqualFold(code, "2f") || strings.EqualFold(code, "5c")
}

// isDotSegment counts "..;x" too, which servlet containers read as "..", and
// dots among the control characters that URL parsers skip.
func isDotSegment(rest string) bool {
	dots := 0
	for i := 0; i < len(rest) && rest[i] != '/' && rest[i] != ';'; i++ {
		if rest[i] == '.' {
			dots++
		} else if rest[i] >= ' ' {
			return false
		}
	}
	return dots == 1 || dots == 2
}

// isWebSocket covers the handshakes of HTTP/1.1, HTTP/2 and HTTP/3.
func isWebSocket(r *http.Request) bool {
	if r.Method == http.MethodConnect {
		return r.ProtoMajor == 2 && r.Header.Get(":protocol") == "websocket" || r.ProtoMajor == 3 && r.Proto == "websocket"
	}
	return r.Header["Upgrade"] != nil
}
