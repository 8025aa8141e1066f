package config

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

// Where a URL takes the value of each use.
const (
	emailSlot    = "{email}"
	returnToSlot = "{return_to}"
)

const (
	maxURLBytes  = 2048
	maxPathBytes = 256
)

// Segments of unreserved characters have one spelling in every URL.
var pathPattern = regexp.MustCompile(`^(/[\w.~-]+)+$`)

// parseURL reads an absolute URL with one of two schemes. Its errors do not
// repeat the text, which may hold a secret.
func parseURL(text, plain, secure string) (*url.URL, error) {
	if len(text) > maxURLBytes {
		return nil, fmt.Errorf("the URL is longer than %d bytes; shorten it", maxURLBytes)
	}
	if err := checkNoPlaceholder(text); err != nil {
		return nil, err
	}
	if strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("\"<>\\`{}", r) }) {
		return nil, errors.New("the URL holds a space, a quote, a brace or another character that URLs cannot; percent-encode it, and write a foreign host in its xn-- form")
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != plain && u.Scheme != secure || u.Hostname() == "" {
		return nil, fmt.Errorf("this is not an absolute URL; write it like %s://example.com", secure)
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return nil, errors.New("the port is out of range; use one from 1 to 65535")
	}
	return u, nil
}

// parseWebURL reads an http or https URL that holds no login.
func parseWebURL(text string) (*url.URL, error) {
	u, err := parseURL(text, "http", "https")
	if err == nil && u.User != nil {
		return nil, errors.New("the URL holds a user name or password; remove what precedes the @")
	}
	return u, err
}

// checkLink accepts an optional http or https URL.
func checkLink(text string) error {
	if text == "" {
		return nil
	}
	_, err := parseWebURL(text)
	return err
}

// checkSecureURL accepts a URL that nobody on the way can tamper with.
func checkSecureURL(text string) error {
	u, err := parseWebURL(text)
	if err == nil && !outbound.IsSecure(u) {
		return errors.New("http:// is only allowed on loopback, since anyone on the way could read or forge tokens; use https://")
	}
	return err
}

func checkPublicURL(text string) error {
	if text == "" {
		return errors.New("it is required; add the origin that agents reach, like: public_url https://api.example.com")
	}
	if err := checkSecureURL(text); err != nil {
		return err
	}
	if u, err := url.Parse(text); err != nil || !isOrigin(text, u) {
		return errors.New("it must be an origin, with no path, query or fragment; remove them, and name a path with resource")
	}
	host := hostOf(text)
	if _, err := netip.ParseAddr(host); err != nil && !address.IsDomain(host) {
		return fmt.Errorf("%q is not a host name; write the one name that agents reach, like api.example.com", host)
	}
	return nil
}

// checkURLWithSlot accepts a URL whose path or query holds a slot. Anywhere
// else, the value would choose the host or never be sent.
func checkURLWithSlot(text, slot string) error {
	if !strings.Contains(text, slot) {
		return fmt.Errorf("the URL lacks %s; write that in its path or query, where the value goes", slot)
	}
	one, err := parseWebURL(strings.ReplaceAll(text, slot, "1"))
	if err != nil {
		return err
	}
	other, err := parseWebURL(strings.ReplaceAll(text, slot, "2"))
	if err != nil {
		return err
	}
	if one.Host != other.Host {
		return fmt.Errorf("%s must not choose the host; move it to the path or the query", slot)
	}
	if slot == emailSlot && one.RequestURI() == other.RequestURI() {
		return fmt.Errorf("%s follows a #, so it would never be sent; move it to the path or the query", slot)
	}
	return nil
}

// checkPath accepts a path below the root that needs no escaping or cleaning.
func checkPath(path string) error {
	hasDotSegment := strings.Contains(path+"/", "/./") || strings.Contains(path+"/", "/../")
	if len(path) > maxPathBytes || !pathPattern.MatchString(path) || hasDotSegment {
		return fmt.Errorf("write a plain path below the root, like /api/v2: up to %d letters, digits and - . _ ~ between single slashes, with no wildcard or dot segment", maxPathBytes)
	}
	return nil
}
