// Package config describes one site of the gateway. Its types are the JSON
// form of the agent_auth directive.
//
// A Config comes into use in three steps: [Config.SetDefaults],
// [Config.Validate], and [Config.Expand] for what is only known on the machine
// that runs it.
package config

// Config is everything about a site except its access rules and its store.
type Config struct {
	// The origin that agents and people reach, such as https://api.example.com.
	// Every published URL is built from it, and stored records belong to it.
	// Required.
	PublicURL string `json:"public_url"`

	// Paths under public_url that are protected resources of their own.
	Resources []string `json:"resources,omitempty"`

	// The service's name in documents, pages and mail. Default: the host of
	// public_url.
	Name string `json:"name,omitempty"`

	// A sentence about the service, for /auth.md.
	Description string `json:"description,omitempty"`

	// Links for discovery documents and pages. docs_url may be a path.
	LogoURL    string `json:"logo_url,omitempty"`
	DocsURL    string `json:"docs_url,omitempty"`
	TermsURL   string `json:"terms_url,omitempty"`
	PrivacyURL string `json:"privacy_url,omitempty"`
	PricingURL string `json:"pricing_url,omitempty"`

	// Whom to ask for help.
	Contact string `json:"contact,omitempty"`

	// A Markdown file that /auth.md shows near its top.
	AuthMD string `json:"auth_md,omitempty"`

	// The API's description, from which /agent/api lists its operations.
	OpenAPI *OpenAPI `json:"openapi,omitempty"`

	// Serves the API to MCP clients, as four tools.
	MCP *MCP `json:"mcp,omitempty"`

	// The forms of the protocol to speak. Default: all.
	Dialects []Dialect `json:"dialects,omitempty"`

	// The prefix of the token and revocation endpoints. Default: /oauth2.
	OAuthPath string `json:"oauth_path,omitempty"`

	// Lets agents register with no user, and be claimed later.
	Anonymous *Anonymous `json:"anonymous,omitempty"`

	// Lets agents register by naming a person's address.
	VerifiedEmail bool `json:"verified_email,omitempty"`

	// Lets OAuth clients, such as MCP hosts, sign in by the authorization-code flow.
	AuthorizationCode *AuthorizationCode `json:"authorization_code,omitempty"`

	// Agent providers whose ID-JAGs are accepted.
	Providers []Provider `json:"providers,omitempty"`

	// OAuth clients that the operator knows: they present ID-JAGs at the token
	// endpoint, or use the authorization-code flow.
	Clients []Client `json:"clients,omitempty"`

	// Replaces an anonymous API key when it is claimed, instead of widening
	// its scopes in place.
	RotateOnClaim bool `json:"rotate_on_claim,omitempty"`

	// The scopes that exist. Default: api.read and api.write.
	Scopes []Scope `json:"scopes,omitempty"`

	// The scopes of an agent that has a user. Required when scopes is set.
	Grant []string `json:"grant,omitempty"`

	// Lets requests that carry none of the gateway's tokens go on to the
	// upstream, whose own login then guards them.
	Passthrough bool `json:"passthrough,omitempty"`

	// Ambiguous characters that the upstream is known to read safely.
	AllowInPath []PathException `json:"allow_in_path,omitempty"`

	// Parameters that no query or form may hold, in any spelling that a
	// framework takes for them.
	DenyParams []string `json:"deny_params,omitempty"`

	// Where agents may put their token, besides Authorization: Bearer.
	TokenFrom TokenFrom `json:"token_from,omitzero"`

	// How to send mail.
	Mail *Mail `json:"mail,omitempty"`

	// Admits only users with an address in one of these domains.
	EmailDomains []string `json:"email_domains,omitempty"`

	// Where the application's own accounts are looked up.
	Users *Users `json:"users,omitempty"`

	// What happens to a person who has no account. Default: reject with
	// users, otherwise create.
	UnknownUsers UnknownUsers `json:"unknown_users,omitempty"`

	// Has people prove who they are by the application's own login or at an
	// OpenID Connect provider, instead of by a mailed link.
	SignIn *SignIn `json:"sign_in,omitempty"`

	// Identity headers that the upstream trusts. No client can send them.
	Headers []Header `json:"headers,omitempty"`

	// Secrets that the upstream checks. They are set for agents; other
	// clients keep their own.
	Credentials []Header `json:"credentials,omitempty"`

	// Basic credentials to send upstream for agents.
	BasicAuth *BasicAuth `json:"basic_auth,omitempty"`

	// Which X-Agent-* headers the upstream gets, by the names of their
	// placeholders, or the one word "none". Default: all.
	AgentHeaders []string `json:"agent_headers,omitempty"`

	// Also sends the agent's identity as a signed JWT, in X-Agent-Identity.
	SignIdentity bool `json:"sign_identity,omitempty"`

	// Cookies that may pass between an agent and the upstream.
	KeepCookies []string `json:"keep_cookies,omitempty"`

	// How long things last.
	TTL TTL `json:"ttl,omitzero"`

	// How often things may happen.
	RateLimits RateLimits `json:"rate_limits,omitzero"`
}

// Dialect names a form of the protocol.
type Dialect string

// The dialects.
const (
	DialectV01     Dialect = "v0.1"
	DialectV06     Dialect = "v0.6"
	DialectAuthKit Dialect = "authkit"
	DialectIDJAG   Dialect = "id-jag"
)

// UnknownUsers is the policy for people without an account.
type UnknownUsers string

// The policies for people without an account.
const (
	CreateUnknownUsers UnknownUsers = "create"
	RejectUnknownUsers UnknownUsers = "reject"
)
