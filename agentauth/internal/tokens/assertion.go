package tokens

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// ErrUnknownKey means that a key set has no key with a token's kid, so a later
// copy of the set might.
var ErrUnknownKey = errors.New("its kid is not among the client's usable keys")

// ClientKeys is the keys that a client publishes.
type ClientKeys struct{ set *keySet }

// ParseClientKeys reads a JWKS.
func ParseClientKeys(data []byte) (*ClientKeys, error) {
	document, err := parseObject(data)
	if err != nil {
		return nil, fmt.Errorf("it %w", err)
	}
	set, err := parseKeySet(document)
	if err != nil {
		return nil, err
	}
	return &ClientKeys{set}, nil
}

// IsEmpty reports whether none of the keys is usable.
func (k *ClientKeys) IsEmpty() bool { return len(k.set.keys) == 0 }

// ClientAssertion is a JWT by which a client authenticates, as RFC 7523 has it.
// It is to be trusted only after [ClientAssertion.Verify].
type ClientAssertion struct {
	// ClientID is its iss and sub, and ID its jti.
	ClientID, ID string
	ExpiresAt    time.Time

	token *token
}

// ParseClientAssertion checks all but the signature. Each of its audiences must
// be one of ours: another could replay it here. Errors give a cause and no cure.
func ParseClientAssertion(text string, ours []string, now time.Time) (*ClientAssertion, error) {
	t, err := parseToken(text, kindClientAssertion, now)
	if err != nil {
		return nil, errors.New(causeOf(err))
	}
	foreign := func(audience string) bool { return !slices.Contains(ours, strings.TrimSuffix(audience, "/")) }
	switch {
	case t.subject != t.issuer:
		return nil, errors.New("its iss and sub are not both the client_id")
	case len(t.audience) == 0 || slices.ContainsFunc(t.audience, foreign):
		return nil, errors.New("its aud is not this service alone")
	case isPast(t.expiresAt, now):
		return nil, errors.New("it has expired")
	case t.expiresAt.Sub(now) > MaxLifetime+ClockSkew:
		return nil, fmt.Errorf("its exp is more than %.0f minutes ahead", MaxLifetime.Minutes())
	case !isAccepted(t.algorithm):
		return nil, errors.New("its alg is not an RS, PS, ES or Ed25519 algorithm")
	}
	return &ClientAssertion{ClientID: t.subject, ID: t.id, ExpiresAt: t.expiresAt, token: t}, nil
}

// Verify checks that one of the keys signed the assertion.
func (a *ClientAssertion) Verify(keys *ClientKeys) error {
	switch {
	case keys.set.verifies(a.token):
		return nil
	case !keys.set.names(a.token.keyID):
		return ErrUnknownKey
	default:
		return errors.New("its signature does not match the client's keys")
	}
}
