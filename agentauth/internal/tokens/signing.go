package tokens

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jws"
)

const (
	keyIDBytes   = 12
	tokenIDBytes = 32
)

// SigningKey is one of the gateway's own ES256 keys. It is safe for
// concurrent use.
type SigningKey struct {
	id      string
	private *ecdsa.PrivateKey
}

// Assertion is what an agent exchanges for access tokens.
type Assertion struct {
	Issuer, Subject     string
	IssuedAt, ExpiresAt time.Time
}

// AgentIdentity is what the upstream is told about an agent.
type AgentIdentity struct {
	Issuer, Subject, Registration, Scope, Status, Email, Provider, Platform string
	IssuedAt, ExpiresAt                                                     time.Time
}

// ownClaims is the payload of both kinds of token. Being a struct, it cannot
// take a claim's name from input.
type ownClaims struct {
	Issuer       string `json:"iss"`
	Audience     string `json:"aud"`
	Subject      string `json:"sub,omitempty"`
	IssuedAt     int64  `json:"iat"`
	ExpiresAt    int64  `json:"exp"`
	TokenID      string `json:"jti,omitempty"`
	Registration string `json:"registration,omitempty"`
	Scope        string `json:"scope,omitempty"`
	Status       string `json:"status,omitempty"`
	Email        string `json:"email,omitempty"`
	Provider     string `json:"provider,omitempty"`
	Platform     string `json:"platform,omitempty"`
}

// NewSigningKey makes a key in the form to store: a random id, and the raw
// 32-byte P-256 scalar.
func NewSigningKey() (id string, private []byte, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err == nil {
		private, err = key.Bytes()
	}
	if err != nil {
		return "", nil, fmt.Errorf("generating a signing key: %w", err)
	}
	return randomID(keyIDBytes), private, nil
}

// ParseSigningKey reads what [NewSigningKey] returned.
func ParseSigningKey(id string, private []byte) (*SigningKey, error) {
	if id == "" {
		return nil, errors.New("a signing key has no id")
	}
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), private)
	if err != nil {
		return nil, fmt.Errorf("reading signing key %q: %w", id, err)
	}
	return &SigningKey{id: id, private: key}, nil
}

// SignAssertion signs an assertion. Its jti is 256 random bits, so the token
// is a secret that can be stored and found by its hash.
func (k *SigningKey) SignAssertion(a Assertion) (string, error) {
	return k.sign(typeIDJAG, ownClaims{
		Issuer: a.Issuer, Audience: a.Issuer, Subject: a.Subject,
		IssuedAt: a.IssuedAt.Unix(), ExpiresAt: a.ExpiresAt.Unix(),
		TokenID: randomID(tokenIDBytes),
	})
}

// SignIdentity signs an agent's identity, leaving out the empty claims.
func (k *SigningKey) SignIdentity(a AgentIdentity) (string, error) {
	return k.sign(typeAgentIdentity, ownClaims{
		Issuer: a.Issuer, Audience: a.Issuer, Subject: a.Subject,
		IssuedAt: a.IssuedAt.Unix(), ExpiresAt: a.ExpiresAt.Unix(),
		Registration: a.Registration, Scope: a.Scope, Status: a.Status,
		Email: a.Email, Provider: a.Provider, Platform: a.Platform,
	})
}

func (k *SigningKey) sign(typ string, claims ownClaims) (string, error) {
	payload, err := json.Marshal(claims)
	header := jws.NewHeaders()
	if err := errors.Join(err, header.Set(jws.TypeKey, typ), header.Set(jws.KeyIDKey, k.id)); err != nil {
		return "", fmt.Errorf("encoding an %s: %w", typ, err)
	}
	signed, err := jws.Sign(payload, jws.WithKey(jwa.ES256, k.private, jws.WithProtectedHeaders(header)))
	if err != nil {
		return "", fmt.Errorf("signing an %s: %w", typ, err)
	}
	return string(signed), nil
}

// PublicKeySet returns the JWKS document that verifies the keys' tokens.
func PublicKeySet(keys []*SigningKey) ([]byte, error) {
	published := make([]jwk.Key, len(keys))
	for i, key := range keys {
		public, err := jwk.FromRaw(&key.private.PublicKey)
		if err == nil {
			err = errors.Join(
				public.Set(jwk.KeyIDKey, key.id),
				public.Set(jwk.AlgorithmKey, jwa.ES256),
				public.Set(jwk.KeyUsageKey, jwk.ForSignature),
			)
		}
		if err != nil {
			return nil, fmt.Errorf("publishing signing key %q: %w", key.id, err)
		}
		published[i] = public
	}
	return json.Marshal(struct {
		Keys []jwk.Key `json:"keys"`
	}{published})
}

func randomID(size int) string {
	id := make([]byte, size)
	rand.Read(id) // It never fails: it ends the program instead.
	return base64URL.EncodeToString(id)
}
