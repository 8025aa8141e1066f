// Package protocol holds what every part of the gateway must spell alike: its
// paths, the protocol's long names, the error body and CORS.
package protocol

// Names that the protocol fixes.
const (
	AssertionTypeIDJAG = "urn:ietf:params:oauth:token-type:id-jag"
	AssertionTypeEmail = "verified_email"
	GrantJWTBearer     = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	GrantClaim         = "urn:workos:agent-auth:grant-type:claim"
	GrantProfileIDJAG  = "urn:ietf:params:oauth:grant-profile:id-jag"
	EventRevoked       = "https://schemas.workos.com/events/agent/auth/identity/assertion/revoked"
)

// The grants of the authorization-code flow.
const (
	GrantAuthorizationCode = "authorization_code"
	GrantRefreshToken      = "refresh_token"
)

// How a client authenticates at the token endpoint.
const (
	AuthNone          = "none"
	AuthSecretBasic   = "client_secret_basic"
	AuthSecretPost    = "client_secret_post"
	AuthPrivateKeyJWT = "private_key_jwt"
)

// OverrideHeaders are those that an upstream may take as the request's method.
var OverrideHeaders = []string{"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"}
