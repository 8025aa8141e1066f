package outbound

import (
	"net/netip"
	"net/url"
	"strings"
)

// IsLoopback reports whether a host name or IP address, without a port, is this machine.
func IsLoopback(host string) bool {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.IsLoopback()
	}
	host = strings.ToLower(host)
	return host == "localhost" || strings.HasSuffix(host, ".localhost")
}

// IsLoopbackURL reports whether a URL's host is this machine.
func IsLoopbackURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && IsLoopback(u.Hostname())
}

// MayPointAt reports whether what is at source may have the gateway call target.
// Only something on this machine may point at this machine.
func MayPointAt(source string, target *url.URL) bool {
	return !IsLoopback(target.Hostname()) || IsLoopbackURL(source)
}

// IsSecure reports whether u is https, or http on this machine.
func IsSecure(u *url.URL) bool {
	return u.Scheme == "https" && u.Hostname() != "" || u.Scheme == "http" && IsLoopback(u.Hostname())
}
