// Package tokens verifies the JWTs of agent providers and signs the gateway's
// own. It is the only package that imports jwx.
//
// jwx supplies the signature algorithms and the JWK format. Its JWT layer is
// not used, because it is lenient where a gateway must not be: it ignores typ
// and crit, passes a missing exp, and accepts JSON serialization, HMAC and
// small RSA keys. So a token is split and read here, once and strictly. Member
// names match exactly, a repeated name is refused, and keys come from the
// configured provider alone, never from a jwk, jku or x5u header.
//
// Verification keeps no record of tokens. Replays, earlier revocations and the
// age of a sign-in are for the caller to check.
package tokens

import "time"

const (
	// ClockSkew is how far a provider's clock may be from ours.
	ClockSkew = time.Minute
	// MaxLifetime is the longest time from an ID-JAG's iat to its exp.
	MaxLifetime = time.Hour
	// MaxRevocationAge is how long after its iat a revocation is accepted.
	MaxRevocationAge = 24 * time.Hour
)

// The typ headers, which keep one kind of token from passing as another.
const (
	typeIDJAG         = "oauth-id-jag+jwt"
	typeLogout        = "logout+jwt"
	typeSecurityEvent = "secevent+jwt"
	typeAgentIdentity = "agent-identity+jwt"
)
