package protocol

import "strings"

// Discovery.
const (
	ProtectedResource   = "/.well-known/oauth-protected-resource"
	AuthorizationServer = "/.well-known/oauth-authorization-server"
	AuthMD              = "/auth.md"
	JWKS                = "/agent/jwks.json"
)

// The v0.1 dialect.
const (
	Auth          = "/agent/auth"
	AuthClaim     = "/agent/auth/claim"
	AuthComplete  = "/agent/auth/claim/complete"
	AuthChallenge = "/agent/auth/claim/attempt/challenge"
	AuthRevoke    = "/agent/auth/revoke"
)

// The v0.6 and authkit dialects.
const (
	Identity         = "/agent/identity"
	IdentityClaim    = "/agent/identity/claim"
	IdentityComplete = "/agent/identity/claim/complete"
	Events           = "/agent/event/notify"
)

// The OAuth endpoints, each below oauth_path.
const (
	Token     = "/token"
	Revoke    = "/revoke"
	Authorize = "/authorize"
	Register  = "/register"
)

// The pages that people see.
const (
	AuthView     = "/agent/auth/claim/view"
	IdentityView = "/agent/identity/claim/view"
	Connections  = "/agent/connections"
)

// Paths that the gateway takes only on sites that use them.
const (
	Catalogue      = "/agent/api"
	SignInCallback = "/agent/sign-in/callback"
)

// IsUnder reports whether path is root or lies below it, by whole segments.
// Everything is under the empty root.
func IsUnder(path, root string) bool {
	rest, ok := strings.CutPrefix(path, root)
	return ok && (root == "" || rest == "" || rest[0] == '/')
}

// Link returns the URL of a page that takes a token. Tokens need no escaping.
func Link(origin, page, token string) string { return origin + page + "?token=" + token }
