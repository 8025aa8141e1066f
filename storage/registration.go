package storage

import "cmp"

// Registration is one agent's standing with a site. For a provider's subject
// it is the delegation, and keeps its id through revocations.
type Registration struct {
	ID     string `cbor:"1,keyasint"`
	Flow   Flow   `cbor:"2,keyasint"`
	Status Status `cbor:"3,keyasint"`
	// Type is the registration_type that the agent was told.
	Type string `cbor:"4,keyasint"`

	// Generation ends every credential at once: each works only in the
	// generation that issued it, and the number never goes back.
	Generation uint64 `cbor:"5,keyasint,omitempty"`
	// Epoch is the site's when the registration last started; see [Site].
	Epoch uint64 `cbor:"6,keyasint,omitempty"`
	// Blocked means that fresh ID-JAGs need the owner's approval again.
	Blocked bool `cbor:"7,keyasint,omitempty"`

	// UserID is set once a person or a provider has linked the agent. Until
	// then Email is only who is being asked.
	UserID string   `cbor:"8,keyasint,omitempty"`
	Email  string   `cbor:"9,keyasint,omitempty"`
	Scopes []string `cbor:"10,keyasint,omitempty"`
	Agent  Agent    `cbor:"20,keyasint,omitzero"`
	// Vouched means that it was linked on its provider's word, and so has no [Consent].
	Vouched bool `cbor:"21,keyasint,omitempty"`
	// ByPhone means that only a phone number ties the subject to its user's address.
	ByPhone bool `cbor:"25,keyasint,omitempty"`

	// Refreshes counts the rounds of refresh tokens that are spent, and
	// RefreshedAt holds when the latest of them were, oldest first.
	Refreshes   uint64    `cbor:"22,keyasint,omitempty"`
	RefreshedAt []Instant `cbor:"23,keyasint,omitempty"`

	// From the latest ID-JAG.
	Issuer    string `cbor:"11,keyasint,omitempty"`
	Subject   string `cbor:"12,keyasint,omitempty"`
	Tenant    string `cbor:"19,keyasint,omitempty"`
	Platform  string `cbor:"13,keyasint,omitempty"`
	ContextID string `cbor:"14,keyasint,omitempty"`

	CreatedAt Instant `cbor:"15,keyasint"`
	// LinkedAt is since when the agent has acted for its user.
	LinkedAt Instant `cbor:"16,keyasint,omitempty"`
	// ExpiresAt is the end of the time to claim it, and then that of its consent.
	ExpiresAt Instant `cbor:"17,keyasint,omitempty"`
	// ReviewAt is when a claimed registration may have no credential left.
	ReviewAt Instant `cbor:"24,keyasint,omitempty"`
	// DropAt is when the sweep forgets a registration that has ended.
	DropAt Instant `cbor:"18,keyasint,omitempty"`
}

// Owner is the person's address or, for a user with only a phone, their id.
func (r *Registration) Owner() string { return cmp.Or(r.Email, r.UserID) }

// Flow is how a registration started.
type Flow string

// The flows.
const (
	FlowAnonymous Flow = "anonymous"
	FlowEmail     Flow = "email"
	FlowProvider  Flow = "provider"
	FlowOAuth     Flow = "oauth"
)

// Status is where a registration stands.
type Status string

// The statuses.
const (
	StatusPending   Status = "pending" // waits for a person, and has no credential
	StatusAnonymous Status = "anonymous"
	StatusClaimed   Status = "claimed"
	StatusVerified  Status = "verified" // by a provider
	StatusRevoked   Status = "revoked"
	StatusExpired   Status = "expired"
)

// HasUser reports whether the agent acts for a person.
func (s Status) HasUser() bool { return s == StatusClaimed || s == StatusVerified }

// Active reports whether the agent's credentials can work.
func (s Status) Active() bool { return s == StatusAnonymous || s.HasUser() }

// Ended reports whether the registration is revoked or expired.
func (s Status) Ended() bool { return s == StatusRevoked || s == StatusExpired }

// Subject is what a site knows about one (iss, tenant, sub) apart from its
// delegation. The one with no tenant also holds revocations for all tenants.
type Subject struct {
	RegistrationID string `cbor:"1,keyasint,omitempty"`
	// RevokedAt is the iat of the provider's latest revocation.
	RevokedAt Instant `cbor:"2,keyasint,omitempty"`
	// TenantRevokedAt is, in the one with no tenant, the latest RevokedAt of any tenant.
	TenantRevokedAt Instant `cbor:"5,keyasint,omitempty"`
	// Assertions counts its ID-JAGs, for the rate limit.
	Assertions Window `cbor:"3,keyasint"`
	// DropAt is set while there is no registration.
	DropAt Instant `cbor:"4,keyasint,omitempty"`
}

// User is a person for whom agents act. An address, once known, never changes.
type User struct {
	ID    string `cbor:"1,keyasint"`
	Email string `cbor:"2,keyasint,omitempty"`
	Phone string `cbor:"3,keyasint,omitempty"`
	// DirectoryID is the application's id for this address when last seen.
	DirectoryID string `cbor:"4,keyasint,omitempty"`
	// AwaySince is when the address was first missed in the directory.
	AwaySince Instant `cbor:"5,keyasint,omitempty"`
	CreatedAt Instant `cbor:"6,keyasint"`
	// Spelling is Email as the directory must be asked for it, if that differs.
	Spelling string `cbor:"7,keyasint,omitempty"`
}
