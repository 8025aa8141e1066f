// Package tokens verifies the JWTs of providers and clients, and signs the
// gateway's own. It is the only package that imports jwx.
//
// jwx supplies the signature algorithms and the JWK format. Its JWT layer is
// not used, because it is lenient where a gateway must not be: it ignores typ
// and crit, passes a missing exp, and accepts JSON serialization, HMAC and
// small RSA keys. So a token is split and read here, once and strictly. Member
// names match exactly, a repeated name is refused, and keys come from the
// provider or the client's metadata, never from a jwk, jku or x5u header.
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

// kind is the form of one kind of token.
type kind struct {
	// types are its typ headers, which keep it from passing as another kind.
	// The first is the proper one, and "" stands for none.
	types    []string
	required []string
	// maxSubject limits sub, in bytes.
	maxSubject int
}

var (
	kindIDJAG           = kind{[]string{typeIDJAG}, []string{"jti", "iat", "sub", "exp"}, maxIDLength}
	kindLogout          = kind{[]string{"logout+jwt"}, []string{"jti", "iat"}, maxIDLength}
	kindSecurityEvent   = kind{[]string{"secevent+jwt"}, []string{"jti", "iat"}, maxIDLength}
	kindIDToken         = kind{[]string{"jwt", "", "id_token+jwt"}, []string{"iat", "sub", "exp"}, maxIDLength}
	kindClientAssertion = kind{[]string{"client-authentication+jwt", "jwt", ""}, []string{"jti", "sub", "exp"}, maxURLLength}
)

// The typ headers of the gateway's own tokens.
const (
	typeIDJAG         = "oauth-id-jag+jwt"
	typeAgentIdentity = "agent-identity+jwt"
)
