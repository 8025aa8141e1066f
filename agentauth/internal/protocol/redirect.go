package protocol

import (
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

// Schemes that browsers act on themselves, or that cross the network in the
// clear, and so are no application's own.
var refusedSchemes = []string{
	"about", "blob", "chrome", "content", "data", "file", "filesystem", "ftp", "intent", "jar",
	"javascript", "mailto", "resource", "smb", "vbscript", "view-source", "ws", "wss",
}

// The hosts on which a native application listens at whatever port is free.
var anyPortHosts = []string{"127.0.0.1", "::1", "localhost"}

// Redirect is a URI to which an authorization code may safely be sent.
type Redirect struct {
	text string
	// scheme and host are in lower case. A private scheme has no host.
	scheme, host string
	// portless is the text without its port, where any port will do.
	portless string
}

// ParseRedirect reads a redirect URI. Errors complete the sentence "The URI …",
// and never repeat the text.
func ParseRedirect(text string) (Redirect, error) {
	u, err := parseClientURL(text)
	if err != nil {
		return Redirect{}, err
	}
	r := Redirect{text: text, scheme: u.Scheme, portless: text}
	if isWeb(u) {
		r.host = strings.ToLower(u.Hostname())
	}
	switch {
	case slices.Contains(refusedSchemes, u.Scheme):
		return Redirect{}, errors.New("has a scheme that cannot receive a code")
	case !strings.HasPrefix(text[len(u.Scheme):], ":/"):
		return Redirect{}, errors.New("has no slash after its scheme")
	case slices.Contains(anyPortHosts, r.host):
		r.portless = strings.Replace(text, "//"+u.Host, "//"+strings.TrimSuffix(u.Host, ":"+u.Port()), 1)
	case u.Scheme == "http":
		return Redirect{}, errors.New("is http, which is only allowed on 127.0.0.1, [::1] and localhost")
	}
	return r, nil
}

// String returns the URI as it was given.
func (r Redirect) String() string { return r.text }

// Matches reports whether two URIs are the same, but for a port on loopback.
func (r Redirect) Matches(other Redirect) bool { return r.portless == other.portless }

// Receiver names who gets the code: a host, or a private scheme with its colon.
func (r Redirect) Receiver() string {
	if r.host == "" {
		return r.scheme + ":"
	}
	return r.host
}

// IsLocal reports whether the code goes to a program on the person's device.
func (r Redirect) IsLocal() bool { return r.host == "" || outbound.IsLoopback(r.host) }

// IsAmong reports whether a list of redirect_hosts admits the URI. An empty
// one admits any.
func (r Redirect) IsAmong(hosts []string) bool {
	return len(hosts) == 0 || slices.Contains(hosts, r.Receiver()) ||
		outbound.IsLoopback(r.host) && slices.Contains(hosts, "localhost")
}

// With returns the URI with parameters added to its own query.
func (r Redirect) With(parameters url.Values) string {
	separator := "?"
	if strings.Contains(r.text, "?") {
		separator = "&"
	}
	// Outside the web, not every reader takes a plus for a space.
	return r.text + separator + strings.ReplaceAll(parameters.Encode(), "+", "%20")
}
