// Package wire holds what all of the gateway's HTTP answers share: the
// protocol's long names, the error body and CORS.
package wire

// Names that the protocol fixes.
const (
	AssertionTypeIDJAG = "urn:ietf:params:oauth:token-type:id-jag"
	AssertionTypeEmail = "verified_email"
	GrantJWTBearer     = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	GrantClaim         = "urn:workos:agent-auth:grant-type:claim"
	GrantProfileIDJAG  = "urn:ietf:params:oauth:grant-profile:id-jag"
	EventRevoked       = "https://schemas.workos.com/events/agent/auth/identity/assertion/revoked"
)
