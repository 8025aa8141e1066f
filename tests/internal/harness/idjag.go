package harness

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// AsTenant makes a token come from a [Tenant], and then applies changes.
func AsTenant(g *Gateway, name string, changes ...provider.Change) []provider.Change {
	issuer := g.Provider.Issuer + "/" + name
	return append([]provider.Change{provider.Claim("iss", issuer), provider.Claim("client_id", issuer)}, changes...)
}

// ForClient makes an ID-JAG one for the token endpoint.
var ForClient = provider.Claim("client_id", ClientID)

// ExchangeAsClient brings an ID-JAG to the token endpoint.
func ExchangeAsClient(agent Agent, idjag string, fields ...string) Reply {
	return agent.Exchange(idjag, append(fields, "client_id="+ClientID, "client_secret="+ClientSecret)...)
}

// AfterRevocation dates an ID-JAG later than a revocation of the same second.
var AfterRevocation = provider.At("iat", 2*time.Second)

// WithPhone gives an ID-JAG a verified phone number.
func WithPhone(number string, changes ...provider.Change) []provider.Change {
	return append(changes, provider.Claim("phone_number", number), provider.Claim("phone_number_verified", true))
}

var phoneSerial atomic.Int32

// NewPhone returns a number that no other test has.
func NewPhone() string { return fmt.Sprintf("+1555555%04d", phoneSerial.Add(1)) }
