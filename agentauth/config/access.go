package config

import "slices"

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

// RPCKind is a protocol whose calls rules can see.
type RPCKind string

// The protocols.
const (
	JSONRPC RPCKind = "jsonrpc"
	XMLRPC  RPCKind = "xmlrpc"
	GraphQL RPCKind = "graphql"
)

// Validate refuses an unknown kind.
func (k RPCKind) Validate() error { return oneOf(JSONRPC, XMLRPC, GraphQL)(k) }

// CallPlaceholder names the call that the rules are judging. It is unknown at
// any other time.
const CallPlaceholder = "http.agent_auth.call"

// TokenFrom lists further places for an agent's token.
type TokenFrom struct {
	// The password, or else the user, of Basic credentials. A 401 then offers
	// that scheme too.
	Basic bool `json:"basic,omitempty"`

	// Headers that hold the token, alone or after a scheme.
	Headers []string `json:"headers,omitempty"`
}

// Header is an HTTP header to send.
type Header struct {
	// The header's name.
	Name string `json:"name"`

	// Its value. Accepts {env.*} and {file.*}. Toward the upstream it also
	// accepts request placeholders and {http.auth.user.*}, and the header is
	// left out when one of the latter is empty.
	Value string `json:"value"`

	// Toward the upstream, the agents that it is for. Of several headers with
	// one name, the first whose conditions hold is chosen.
	*Conditions
}

// BasicAuth is a user and a password for the upstream. Both take placeholders
// as a [Header] does.
type BasicAuth struct {
	User     string `json:"user"`
	Password string `json:"password"`

	// The agents that they are for.
	*Conditions

	// What to try for other agents.
	Else *BasicAuth `json:"else,omitempty"`
}

// All returns b, which may be nil, and its alternatives in order.
func (b *BasicAuth) All() (all []*BasicAuth) {
	for ; b != nil; b = b.Else {
		all = append(all, b)
	}
	return all
}

// Conditions limits what the upstream is sent to some agents.
type Conditions struct {
	// Only an agent that has a user.
	IfUser bool `json:"if_user,omitempty"`

	// Only an agent that holds all of these scopes.
	IfScope []string `json:"if_scope,omitempty"`
}

// Hold reports whether an agent meets c. All meet a nil c.
func (c *Conditions) Hold(hasUser bool, scopes []string) bool {
	lacks := func(scope string) bool { return !slices.Contains(scopes, scope) }
	return c == nil || (hasUser || !c.IfUser) && !slices.ContainsFunc(c.IfScope, lacks)
}
