package outbound

import (
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// The addresses here are only text to a function; nothing connects to them.
func TestAddressGuard(t *testing.T) {
	const (
		public   = "1.1.1.1 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 223.255.255.255 ::ffff:1.1.1.1 2606:4700::1 2001:200::1"
		loopback = "127.0.0.1 127.255.0.9 ::1 ::ffff:127.0.0.1"
		special  = `0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 100.100.100.200 168.63.129.16 169.254.169.254 172.16.0.1 172.31.255.255
			192.0.0.192 192.0.2.1 192.88.99.1 192.168.1.1 198.18.0.1 198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1
			255.255.255.255 :: ::10.0.0.1 ::ffff:10.0.0.1 ::ffff:0:a00:1 64:ff9b::a00:1 64:ff9b:1::1 100::1 2001::1 2001:db8::1
			2002:a00:1:: 3fff::1 5f00::1 fc00::1 fd00:ec2::254 fe80::1 fe80::1%eth0 2606:4700::1%eth0 fec0::1 ff02::1 no-address`
	)
	for _, allowLoopback := range []bool{false, true} {
		for hosts, allowed := range map[string]bool{public: true, loopback: allowLoopback, special: false} {
			for host := range strings.FieldsSeq(hosts) {
				if err := checkAddress(net.JoinHostPort(host, "443"), allowLoopback); (err == nil) != allowed {
					t.Errorf("%s, with loopback allowed %v: got %v", host, allowLoopback, err)
				}
			}
		}
	}
}

func TestGuardedClientJudgesWhatANameResolvesTo(t *testing.T) {
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { requests.Add(1) }))
	defer server.Close()
	guarded := NewGuardedClient(time.Minute, false)
	for _, url := range []string{server.URL, strings.Replace(server.URL, "127.0.0.1", "localhost", 1)} {
		if _, _, err := Fetch(t.Context(), guarded, url, 1); !errors.Is(err, ErrSpecialAddress) {
			t.Errorf("%s: got %v", url, err)
		}
	}
	if _, _, err := Fetch(t.Context(), NewGuardedClient(time.Minute, true), server.URL, 1); err != nil || requests.Load() != 1 {
		t.Errorf("with loopback allowed: got %v, and %d requests in all", err, requests.Load())
	}
	if guarded.Transport.(transport).Proxy != nil {
		t.Error("a proxy would connect past the guard")
	}
}
