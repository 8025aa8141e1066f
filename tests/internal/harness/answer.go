package harness

import (
	"encoding/json"
	"time"
)

// Answer has the JSON members of every dialect's answers.
type Answer struct {
	Error            string `json:"error"`
	Message          string `json:"message"`
	ErrorDescription string `json:"error_description"`
	MaxAge           int    `json:"max_age"`

	// v0.1 and v0.6.
	RegistrationID    string    `json:"registration_id"`
	RegistrationType  string    `json:"registration_type"`
	State             string    `json:"status"`
	CredentialType    string    `json:"credential_type"`
	Credential        string    `json:"credential"`
	CredentialExpires time.Time `json:"credential_expires"`
	Scopes            Scopes    `json:"scopes"`
	ClaimURL          string    `json:"claim_url"`
	ClaimToken        string    `json:"claim_token"`
	ClaimTokenExpires time.Time `json:"claim_token_expires"`
	ClaimAttemptID    string    `json:"claim_attempt_id"`
	PreClaimScopes    []string  `json:"pre_claim_scopes"`
	PostClaimScopes   []string  `json:"post_claim_scopes"`
	ExpiresAt         time.Time `json:"expires_at"`
	Challenge         string    `json:"challenge"`
	Revoked           int       `json:"revoked"`
	Assertion         string    `json:"identity_assertion"`
	AssertionExpires  time.Time `json:"assertion_expires"`
	Claim             Claim     `json:"claim"`
	ClaimAttempt      Ceremony  `json:"claim_attempt"`

	// The token endpoint.
	AccessToken string `json:"access_token"`
	TokenType   string `json:"token_type"`
	ExpiresIn   int    `json:"expires_in"`
	Scope       string `json:"scope"`

	// authkit.
	ID       string   `json:"id"`
	Type     string   `json:"type"`
	Identity Identity `json:"identity"`
	Attempt  Attempt  `json:"attempt"`

	// A refused Security Event Token.
	Err         string `json:"err"`
	Description string `json:"description"`
}

// Ceremony is v0.6's: the person types the agent's code.
type Ceremony struct {
	UserCode        string `json:"user_code"`
	VerificationURI string `json:"verification_uri"`
	ExpiresIn       int    `json:"expires_in"`
	Interval        int    `json:"interval"`
}

// Attempt is authkit's ceremony: the person reads a code back.
type Attempt struct {
	VerificationURI string    `json:"verification_uri"`
	ExpiresAt       time.Time `json:"expires_at"`
}

// Claim is v0.6's ceremony with authkit's members beside it.
type Claim struct {
	Ceremony
	Token     string    `json:"token"`
	ExpiresAt time.Time `json:"expires_at"`
	URL       string    `json:"url"`
	Attempt   Attempt   `json:"attempt"`
}

// Identity is authkit's form of an assertion.
type Identity struct {
	Assertion    string    `json:"assertion"`
	ExpiresAt    time.Time `json:"expires_at"`
	RefreshToken struct {
		Value     string    `json:"value"`
		ExpiresAt time.Time `json:"expires_at"`
	} `json:"refresh_token"`
}

// Scopes is an array in v0.1 and v0.6, and an object in authkit.
type Scopes struct {
	Granted   []string `json:"-"`
	PreClaim  []string `json:"pre_claim"`
	PostClaim []string `json:"post_claim"`
}

// UnmarshalJSON implements [json.Unmarshaler].
func (s *Scopes) UnmarshalJSON(data []byte) error {
	if data[0] == '[' {
		return json.Unmarshal(data, &s.Granted)
	}
	type object Scopes
	return json.Unmarshal(data, (*object)(s))
}
