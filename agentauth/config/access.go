package config

// The scopes that exist when none is declared.
const (
	ScopeRead  = "api.read"
	ScopeWrite = "api.write"
)

// Scope is a permission that agents can hold.
type Scope struct {
	// The name, as in OAuth: printable ASCII without spaces or quotes.
	Name string `json:"name"`

	// What it allows, in words for the person who approves.
	Description string `json:"description,omitempty"`
}

// Rule says what a group of requests needs. Whoever embeds the gateway
// decides which requests are in the group.
type Rule struct {
	// public, deny or require.
	Action Action `json:"action"`

	// For require: the scopes that an agent must all hold.
	Scopes []string `json:"scopes,omitempty"`
}

// Action is the kind of a [Rule].
type Action string

// The kinds of rule.
const (
	Public  Action = "public"
	Deny    Action = "deny"
	Require Action = "require"
)

// PathException names something that is refused in a path unless allowed.
type PathException string

// The exceptions.
const (
	EncodedSlash PathException = "encoded_slash"
	Semicolon    PathException = "semicolon"
)

// Header is an HTTP header to send.
type Header struct {
	// The header's name.
	Name string `json:"name"`

	// Its value. Accepts {env.*} and {file.*}. Toward the upstream it also
	// accepts request placeholders and {http.auth.user.*}, and the header is
	// left out when one of the latter is empty.
	Value string `json:"value"`
}

// BasicAuth is a user and a password for the upstream. Both take placeholders
// as a [Header] does.
type BasicAuth struct {
	User     string `json:"user"`
	Password string `json:"password"`
}
