// Package outbound is how the gateway calls providers, clients and the application:
// where it may connect, with which clients, and how it reads their JSON.
package outbound

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"
)

const (
	maxHeaderBytes = 64 << 10
	idleTimeout    = 30 * time.Second
)

// NewClient returns a client that keeps at most idle connections open. With
// none, it leaves nothing to close.
//
// It follows no redirect, which would take secrets and cookies elsewhere.
func NewClient(timeout time.Duration, idle int) *http.Client {
	return &http.Client{
		Timeout:       timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: transport{&http.Transport{
			Proxy: http.ProxyFromEnvironment,
			// A dial and a handshake outlive their request unless they are bounded too.
			DialContext:            (&net.Dialer{Timeout: timeout}).DialContext,
			TLSHandshakeTimeout:    timeout,
			MaxResponseHeaderBytes: maxHeaderBytes,
			DisableKeepAlives:      idle == 0,
			MaxIdleConnsPerHost:    idle,
			IdleConnTimeout:        idleTimeout,
		}},
	}
}

// transport names the cure for a certificate from a private authority.
type transport struct{ *http.Transport }

func (t transport) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := t.Transport.RoundTrip(request)
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		err = fmt.Errorf("%w; to trust a private authority, set SSL_CERT_FILE", err)
	}
	return response, err
}
