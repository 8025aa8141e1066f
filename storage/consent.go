package storage

// Consent is what a person approved for one registration. No credential of
// that registration holds more, whatever the configuration later allows.
type Consent struct {
	UserID  string  `cbor:"1,keyasint"`
	GivenAt Instant `cbor:"2,keyasint"`
	Terms   Terms   `cbor:"3,keyasint"`
	// Agent is as the person was shown it.
	Agent Agent `cbor:"4,keyasint,omitzero"`
}

// Terms is how much a person gives.
type Terms struct {
	Scopes []string `cbor:"1,keyasint"`
	// Resource is the path that the agent is confined to, or empty.
	Resource string `cbor:"2,keyasint,omitempty"`
	// EndsAt is zero for terms that last until they are revoked.
	EndsAt Instant `cbor:"3,keyasint,omitempty"`
}

// Agent is who holds a registration.
type Agent struct {
	// Name is the agent's own claim, unless the operator Configured it.
	Name       string `cbor:"1,keyasint,omitempty"`
	Configured bool   `cbor:"2,keyasint,omitempty"`
	// ClientID is set for an OAuth client.
	ClientID string `cbor:"3,keyasint,omitempty"`
}
