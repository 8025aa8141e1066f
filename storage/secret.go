package storage

// Secret is what a token stands for. The token itself is never stored.
type Secret struct {
	Kind           Kind    `cbor:"1,keyasint"`
	RegistrationID string  `cbor:"2,keyasint,omitempty"`
	Generation     uint64  `cbor:"3,keyasint,omitempty"`
	ExpiresAt      Instant `cbor:"4,keyasint,omitempty"`
	// DropAt is when the sweep forgets the token. Zero means with its
	// registration.
	DropAt Instant `cbor:"5,keyasint,omitempty"`

	// Scopes is nil for a credential that has whatever its registration has.
	Scopes []string `cbor:"6,keyasint,omitempty"`
	// Resource is the path that the credential is confined to.
	Resource string `cbor:"7,keyasint,omitempty"`
	// OtherResources are those for which an assertion can be exchanged instead.
	OtherResources []string `cbor:"15,keyasint,omitempty"`
	// Parent is the key of the assertion that must still exist.
	Parent string `cbor:"8,keyasint,omitempty"`
	// Platform is the agent_platform of the ID-JAG behind the credential.
	Platform string `cbor:"9,keyasint,omitempty"`
	// Round is shared by refresh tokens that are spent together; see [Registration].
	Round uint64 `cbor:"16,keyasint,omitempty"`
	// SpentAt is when the round of a refresh token that was used was spent.
	SpentAt Instant `cbor:"10,keyasint,omitempty"`

	// AttemptID is the attempt that an invitation or a link belongs to.
	AttemptID string `cbor:"11,keyasint,omitempty"`
	// Ceremony is the one that its page holds.
	Ceremony Ceremony `cbor:"14,keyasint,omitempty"`
	// ShowsCode stands for Ceremony in format 1, and is only read.
	ShowsCode bool `cbor:"12,keyasint,omitempty"`
	// Email is who a login, a session or a proof is for, and Spelling how that
	// was given, if it differs.
	Email    string `cbor:"13,keyasint,omitempty"`
	Spelling string `cbor:"19,keyasint,omitempty"`
	// A proof holds the hash of its Browser's cookie, and the query of its Request.
	Browser string `cbor:"17,keyasint,omitempty"`
	Request string `cbor:"18,keyasint,omitempty"`
}

// Kind is what a token may be used for.
type Kind string

// The kinds of token.
const (
	APIKey            Kind = "api_key"
	AccessToken       Kind = "access_token"
	Assertion         Kind = "assertion"
	RefreshToken      Kind = "refresh_token"
	ClaimToken        Kind = "claim_token"
	Invitation        Kind = "invitation" // in a page's URL that the agent knows: it proves nothing
	Link              Kind = "link"       // in a page's URL that was mailed: it proves the address
	Login             Kind = "login"      // was mailed, and opens the connections page
	Session           Kind = "session"    // a login that an OpenID provider vouched for
	Proof             Kind = "proof"      // was mailed, and proves the address for one OAuth request in one browser
	AuthorizationCode Kind = "authorization_code"
	Revoked           Kind = "revoked" // all that is left of a credential, for a while
)

// IsCredential reports whether the kind opens the API, or can be traded for what does.
func (k Kind) IsCredential() bool { return k.IsBearer() || k == Assertion || k == RefreshToken }

// IsBearer reports whether the kind opens the API.
func (k Kind) IsBearer() bool { return k == APIKey || k == AccessToken }
