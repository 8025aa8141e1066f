package main

import (
	"bytes"
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"net/http"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const (
	manyClients = 64

	// A turn ends early if the gateway takes more ID-JAGs a second than this.
	signedPerSecond = 6_000
	idjagLifetime   = time.Hour

	registerBody = `{"type":"identity_assertion","assertion_type":"urn:ietf:params:oauth:token-type:id-jag","assertion":%q}`
	registerHead = "POST /agent/auth HTTP/1.1\r\nHost: api.localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n"
)

// registrar registers new subjects with one gateway.
type registrar struct {
	*bench
	gateway *contender
	unspent [][]byte // requests, signed ahead of the turn that sends them
}

func (b *bench) registerTrial(gateway *contender, clients int) trial {
	r := &registrar{bench: b, gateway: gateway}
	return gateway.trial(func() (sample, error) { return r.turn(clients) })
}

func (r *registrar) turn(clients int) (sample, error) {
	for len(r.unspent) < int(signedPerSecond*r.duration.Seconds()) {
		r.unspent = append(r.unspent, r.newRequest())
	}
	conns, hangUp, err := r.gateway.dialAll(clients)
	if err != nil {
		return sample{}, err
	}
	defer hangUp()
	s, err := r.runClients(clients, len(r.unspent), func(client, number int) error {
		status, body, err := conns[client].exchange(r.unspent[number])
		if err == nil && (status != http.StatusOK || !bytes.Contains(body, []byte(`"credential":"agt_`))) {
			return fmt.Errorf("a registration got %d %.300q", status, body)
		}
		return err
	})
	r.unspent = r.unspent[s.count:]
	return s, err
}

// newRequest picks an address that sorts anywhere among the seeded ones, so that
// the indexes are written at random places, as with real addresses.
func (r *registrar) newRequest() []byte {
	subject := rand.Text()
	user := provider.User{Subject: subject, Email: fmt.Sprintf("user%09d.%.12s@example.com", mathrand.N(r.gateway.valid.count), subject)}
	body := fmt.Sprintf(registerBody, r.provider.IDJAG(publicURL, user, provider.At("exp", idjagLifetime-time.Minute)))
	return append(fmt.Appendf(nil, registerHead, len(body)), body...)
}
