package storage

// Claim is a registration's one request for a person's approval.
type Claim struct {
	// TokenKey is the key in [Secrets] of the only claim token that works.
	TokenKey  string     `cbor:"1,keyasint"`
	State     ClaimState `cbor:"3,keyasint"`
	ExpiresAt Instant    `cbor:"4,keyasint"`
	// WrongCodes counts over all attempts.
	WrongCodes int `cbor:"5,keyasint,omitempty"`

	// Ceremonies are the ways in which the person may decide. The first one
	// to finish ends the others.
	Ceremonies []Ceremony `cbor:"11,keyasint,omitempty"`
	// Channel stands for Ceremonies in format 1, and is only read.
	Channel Channel `cbor:"2,keyasint,omitempty"`

	// Scopes is what the person is asked for.
	Scopes []string `cbor:"6,keyasint,omitempty"`
	// Wanted is the credential that the agent asked for when it registered.
	Wanted Kind `cbor:"7,keyasint,omitempty"`

	// From the ID-JAG that awaits approval: when its access must end, its
	// verified phone number, and the resources and scopes that it is confined to.
	NotAfter    Instant  `cbor:"8,keyasint,omitempty"`
	Phone       string   `cbor:"9,keyasint,omitempty"`
	Resources   []string `cbor:"12,keyasint,omitempty"`
	TokenScopes []string `cbor:"13,keyasint,omitempty"`

	Attempt *Attempt `cbor:"10,keyasint,omitempty"`

	// In [Redirect]: where the code went, and its PKCE challenge.
	RedirectURI string `cbor:"14,keyasint,omitempty"`
	Challenge   string `cbor:"15,keyasint,omitempty"`
}

// Ceremony is a way for a person's approval to reach their agent.
type Ceremony string

// The ceremonies.
const (
	MailedCode Ceremony = "mailed_code" // the person is mailed a code, and reads it to the agent
	TypedCode  Ceremony = "typed_code"  // the person types the agent's code into a page
	ReadBack   Ceremony = "read_back"   // the person reads a page's code to the agent
	Redirect   Ceremony = "redirect"    // the person's browser carries a code to an OAuth client
)

// Channel is how a person first hears of a claim in format 1.
type Channel string

// The channels.
const (
	ByMail  Channel = "mail"  // the gateway mails them
	ByAgent Channel = "agent" // the agent hands them a link
)

// ClaimState is where a claim stands. It never returns to an earlier state.
type ClaimState string

// The states of a claim.
const (
	ClaimOpen      ClaimState = "open"
	ClaimApproved  ClaimState = "approved" // the agent has yet to collect
	ClaimCompleted ClaimState = "completed"
	ClaimRefused   ClaimState = "refused"
	ClaimLocked    ClaimState = "locked" // too many wrong codes
)

// Attempt is one try at reaching one address. A new one ends the codes and
// links of the last.
type Attempt struct {
	ID        string  `cbor:"1,keyasint"`
	Email     string  `cbor:"2,keyasint"`
	IP        string  `cbor:"3,keyasint,omitempty"`
	StartedAt Instant `cbor:"4,keyasint"`
	ExpiresAt Instant `cbor:"5,keyasint"`

	// Spelling is Email as it was given, if that differs.
	Spelling string `cbor:"13,keyasint,omitempty"`

	// Mailing is set until the mail server has taken the first mail.
	Mailing bool `cbor:"6,keyasint,omitempty"`
	// MailPaid means that the start paid for the next mail, but for its address's share.
	MailPaid bool `cbor:"7,keyasint,omitempty"`

	// TypedCode is the hash of the code that the agent gives to the person.
	TypedCode string `cbor:"8,keyasint,omitempty"`
	// ReadCode is the hash of the code that the person gives to the agent.
	ReadCode          string  `cbor:"9,keyasint,omitempty"`
	ReadCodeExpiresAt Instant `cbor:"10,keyasint,omitempty"`
	// Terms is what ReadCode stands for.
	Terms *Terms `cbor:"12,keyasint,omitempty"`
	// ReadCodeMailed means that the code exists without its owner having asked.
	ReadCodeMailed bool `cbor:"11,keyasint,omitempty"`
}
