package storage

// Consent is what a person approved for one registration. No credential of
// that registration holds more, whatever the configuration later allows.
type Consent struct {
	UserID  string  `cbor:"1,keyasint"`
	GivenAt Instant `cbor:"2,keyasint"`
	Terms   Terms   `cbor:"3,keyasint"`
}

// Terms is how much a person gives.
type Terms struct {
	Scopes []string `cbor:"1,keyasint"`
}
