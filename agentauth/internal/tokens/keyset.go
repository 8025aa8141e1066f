package tokens

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jws"
)

const (
	maxKeys    = 100
	minRSABits = 2048
	// maxRSABits and maxKeysTried bound the work that a forged token causes.
	maxRSABits   = 8192
	maxKeysTried = 8
)

type algorithm = jwa.SignatureAlgorithm

// algorithms lists what each kind of key may sign with. Nothing else is accepted.
var algorithms = map[string][]algorithm{
	"RSA":     {jwa.RS256, jwa.RS384, jwa.RS512, jwa.PS256, jwa.PS384, jwa.PS512},
	"P-256":   {jwa.ES256},
	"P-384":   {jwa.ES384},
	"P-521":   {jwa.ES512},
	"Ed25519": {jwa.EdDSA},
}

// Algorithms returns the values of alg that are accepted.
func Algorithms() []string {
	names := []string{"Ed25519"}
	for _, accepted := range algorithms {
		for _, alg := range accepted {
			names = append(names, alg.String())
		}
	}
	slices.Sort(names)
	return names
}

// algorithmNamed reads an alg. RFC 9864's Ed25519 is EdDSA on the one curve
// that is accepted.
func algorithmNamed(name string) algorithm {
	if name == "Ed25519" {
		return jwa.EdDSA
	}
	return algorithm(name)
}

func isAccepted(alg algorithm) bool {
	for _, accepted := range algorithms {
		if slices.Contains(accepted, alg) {
			return true
		}
	}
	return false
}

// keySet is a provider's usable keys. It never changes once parsed.
type keySet struct {
	url  string
	keys []publicKey
	// skipped says why each of the document's other keys is of no use.
	skipped []error
}

type publicKey struct {
	id         string
	algorithms []algorithm
	key        crypto.PublicKey
}

// names reports whether a key has this id.
func (s *keySet) names(id string) bool {
	return id != "" && slices.ContainsFunc(s.keys, func(k publicKey) bool { return k.id == id })
}

// verifies reports whether one of the keys signed t. Providers leave kid out
// of tokens and of keys, so a missing one matches any.
func (s *keySet) verifies(t *token) bool {
	verifier, err := jws.NewVerifier(t.algorithm)
	if err != nil {
		return false
	}
	named, tried := s.names(t.keyID), 0
	for _, k := range s.keys {
		matches := k.id == t.keyID || !named && (k.id == "" || t.keyID == "")
		if !matches || !slices.Contains(k.algorithms, t.algorithm) {
			continue
		}
		if verifier.Verify(t.signed, t.signature, k.key) == nil {
			return true
		}
		if tried++; tried == maxKeysTried {
			break
		}
	}
	return false
}

// parseKeySet reads a JWKS. One key of an unknown kind does not spoil the
// rest, and an empty set is valid: it is how a provider withdraws all its keys.
func parseKeySet(document *object) (*keySet, error) {
	var entries []json.RawMessage
	if raw, found := document.value("keys"); !found || json.Unmarshal(raw, &entries) != nil {
		return nil, errors.New("it has no array of keys")
	}
	if len(entries) > maxKeys {
		return nil, fmt.Errorf("it has more than %d keys", maxKeys)
	}
	set := new(keySet)
	for i, entry := range entries {
		if key, err := parsePublicKey(entry); err != nil {
			set.skipped = append(set.skipped, fmt.Errorf("key %d %w", i+1, err))
		} else {
			set.keys = append(set.keys, key)
		}
	}
	return set, nil
}

func parsePublicKey(data []byte) (publicKey, error) {
	key, err := jwk.ParseKey(data)
	if err != nil {
		return publicKey{}, errors.New("is malformed or of an unknown type")
	}
	if private, err := jwk.IsPrivateKey(key); err != nil || private {
		return publicKey{}, errors.New("is a secret key, so anyone could sign with it")
	}
	use, operations := key.KeyUsage(), key.KeyOps()
	if use != "" && use != string(jwk.ForSignature) || len(operations) > 0 && !slices.Contains(operations, jwk.KeyOpVerify) {
		return publicKey{}, errors.New("is not meant for signatures")
	}
	var raw crypto.PublicKey
	if err := key.Raw(&raw); err != nil {
		return publicKey{}, errors.New("is on an unknown curve")
	}
	kind, err := kindOf(raw)
	if err != nil {
		return publicKey{}, err
	}
	allowed := algorithms[kind]
	if declared := algorithmNamed(key.Algorithm().String()); declared != "" {
		if !slices.Contains(allowed, declared) {
			return publicKey{}, errors.New("has an alg that does not fit its type")
		}
		allowed = []algorithm{declared}
	}
	return publicKey{id: key.KeyID(), algorithms: allowed, key: raw}, nil
}

// kindOf returns a sound key's entry in [algorithms].
func kindOf(key crypto.PublicKey) (string, error) {
	switch key := key.(type) {
	case *rsa.PublicKey:
		if bits := key.N.BitLen(); bits < minRSABits || bits > maxRSABits {
			return "", fmt.Errorf("has %d bits, not %d to %d", bits, minRSABits, maxRSABits)
		}
		return "RSA", nil
	case *ecdsa.PublicKey:
		if _, err := key.ECDH(); err != nil {
			return "", errors.New("is not a point on its curve")
		}
		return key.Params().Name, nil
	case ed25519.PublicKey:
		// ed25519.Verify panics on any other length.
		if len(key) != ed25519.PublicKeySize {
			return "", errors.New("has the wrong length for Ed25519")
		}
		return "Ed25519", nil
	default:
		return "", errors.New("is of a type that cannot sign")
	}
}
