// Package loopback tells where a connection may go without TLS.
package loopback

import (
	"net/netip"
	"net/url"
	"strings"
)

// Host reports whether a host name or IP address, without a port, is this machine.
func Host(host string) bool {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.IsLoopback()
	}
	host = strings.ToLower(host)
	return host == "localhost" || strings.HasSuffix(host, ".localhost")
}

// OrTLS reports whether u is https, or http on this machine.
func OrTLS(u *url.URL) bool {
	return u.Scheme == "https" && u.Hostname() != "" || u.Scheme == "http" && Host(u.Hostname())
}
