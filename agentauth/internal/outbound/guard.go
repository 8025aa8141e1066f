package outbound

import (
	"errors"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"syscall"
	"time"
)

// ErrSpecialAddress means that a name led to an address that is not on the
// public internet.
var ErrSpecialAddress = errors.New("its host has a private or special-use address")

// The blocks of IANA's special-purpose registries, with multicast. For IPv6,
// only those within globalIPv6 need listing.
var specialBlocks = prefixes(
	"0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12",
	"192.0.0.0/24", "192.0.2.0/24", "192.31.196.0/24", "192.52.193.0/24", "192.88.99.0/24", "192.168.0.0/16",
	"192.175.48.0/24", "198.18.0.0/15", "198.51.100.0/24", "203.0.113.0/24", "224.0.0.0/3",
	"168.63.129.16/32", // public by the registry, but each Azure machine's own host
	"2001::/23", "2001:db8::/32", "2002::/16", "2620:4f:8000::/48", "3fff::/20",
)

var globalIPv6 = netip.MustParsePrefix("2000::/3")

func prefixes(texts ...string) (blocks []netip.Prefix) {
	for _, text := range texts {
		blocks = append(blocks, netip.MustParsePrefix(text))
	}
	return blocks
}

// NewGuardedClient is [NewClient] for URLs that strangers choose. It judges
// each address as it connects, so no answer from DNS can change in between,
// and uses no proxy, which would connect in its place.
func NewGuardedClient(timeout time.Duration, allowLoopback bool) *http.Client {
	dialer := &net.Dialer{Timeout: timeout, Control: func(_, address string, _ syscall.RawConn) error {
		return checkAddress(address, allowLoopback)
	}}
	client := NewClient(timeout, 0)
	direct := client.Transport.(transport)
	direct.Proxy, direct.DialContext = nil, dialer.DialContext
	return client
}

func checkAddress(address string, allowLoopback bool) error {
	target, err := netip.ParseAddrPort(address)
	ip := target.Addr().Unmap()
	switch {
	case allowLoopback && ip.IsLoopback():
		return nil
	case err != nil, ip.Is6() && !globalIPv6.Contains(ip),
		slices.ContainsFunc(specialBlocks, func(block netip.Prefix) bool { return block.Contains(ip) }):
		return ErrSpecialAddress
	}
	return nil
}
