package protocol

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

const (
	maxClientURLBytes = 1024
	// A longer id is stored as its hash, since each audit event repeats it.
	maxStoredClientID = 256
)

// StoredClientID returns a client's id as registrations and events hold it.
func StoredClientID(id string) string {
	if len(id) > maxStoredClientID {
		return fmt.Sprintf("sha256 %x", sha256.Sum256([]byte(id))) // no id holds a space
	}
	return id
}

// ParseFetchURL reads a URL that a client asks the site at publicURL to fetch.
// Errors complete the sentence "The URL …", and never repeat the text.
func ParseFetchURL(text, publicURL string) (*url.URL, error) {
	u, err := parseClientURL(text)
	switch {
	case err != nil:
		return nil, err
	case !outbound.IsSecure(u):
		return nil, errors.New("is not https")
	case !outbound.MayPointAt(publicURL, u):
		return nil, errors.New("is on loopback, and this service is not")
	}
	return u, nil
}

// ParseDocumentURL is [ParseFetchURL] for a client_id, which names a Client ID
// Metadata Document.
func ParseDocumentURL(id, publicURL string) (*url.URL, error) {
	u, err := ParseFetchURL(id, publicURL)
	switch {
	case err != nil:
		return nil, err
	case u.Path == "" || u.Path == "/":
		return nil, errors.New("has no path")
	case strings.Contains(u.Path+"/", "/./") || strings.Contains(u.Path+"/", "/../"):
		return nil, errors.New("has a dot segment")
	}
	return u, nil
}

// parseClientURL accepts only URLs in which browsers and net/url see the same
// scheme and host.
func parseClientURL(text string) (*url.URL, error) {
	foreign := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("\"<>\\^`{|}", r) }
	u, err := url.Parse(text)
	switch {
	case len(text) > maxClientURLBytes:
		return nil, fmt.Errorf("is longer than %d bytes", maxClientURLBytes)
	case strings.ContainsFunc(text, foreign):
		return nil, errors.New("holds a character that must be percent-encoded")
	case strings.Contains(text, "#"):
		return nil, errors.New("has a fragment")
	case err != nil || u.Scheme == "":
		return nil, errors.New("is not an absolute URL")
	case u.User != nil:
		return nil, errors.New("holds a user name")
	case isWeb(u) && !isHost(u.Hostname()):
		return nil, errors.New("has no valid host")
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return nil, errors.New("has a port that is out of range")
	}
	return u, nil
}

func isWeb(u *url.URL) bool { return u.Scheme == "http" || u.Scheme == "https" }

// isHost refuses spellings such as 0x7f.1, which a browser reads as an address.
func isHost(host string) bool {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.Zone() == ""
	}
	last := host[strings.LastIndexByte(host, '.')+1:]
	return !strings.ContainsFunc(host, func(r rune) bool { return r > '~' }) &&
		address.IsDomain(strings.ToLower(host)) && (last[0] < '0' || last[0] > '9')
}
