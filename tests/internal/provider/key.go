package provider

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	_ "crypto/sha512" // registers the hashes of the 384 and 512 algorithms
	"encoding/base64"
	"math/big"
	"strings"
)

var (
	encode = base64.RawURLEncoding.EncodeToString
	hashes = map[string]crypto.Hash{"256": crypto.SHA256, "384": crypto.SHA384, "512": crypto.SHA512}
	curves = map[string]elliptic.Curve{"ES256": elliptic.P256(), "ES384": elliptic.P384(), "ES512": elliptic.P521()}
)

// Key signs tokens with one algorithm.
type Key struct {
	// JWK is what the key set shows. A test may edit it before Publish.
	JWK Object

	id        string
	algorithm string
	sign      func(input []byte) []byte
}

// NewKey makes a key for an RS, PS or ES algorithm, EdDSA or Ed25519, or for
// HS256 or none, which no gateway may accept.
func NewKey(algorithm string) *Key {
	switch algorithm {
	case "ES256", "ES384", "ES512":
		return newECKey(algorithm)
	case "EdDSA", "Ed25519":
		secret := ed25519.NewKeyFromSeed(randomSeed())
		jwk := Object{"kty": "OKP", "crv": "Ed25519", "x": encode(secret[ed25519.SeedSize:])}
		return newKey(algorithm, jwk, func(input []byte) []byte { return ed25519.Sign(secret, input) })
	case "HS256":
		secret := randomSeed()
		return newKey(algorithm, Object{"kty": "oct", "k": encode(secret)}, func(input []byte) []byte {
			mac := hmac.New(sha256.New, secret)
			mac.Write(input)
			return mac.Sum(nil)
		})
	case "none":
		return newKey(algorithm, Object{}, func([]byte) []byte { return nil })
	default:
		return NewRSAKey(algorithm, 2048)
	}
}

// NewRSAKey makes a key of a chosen size for an RS or PS algorithm.
func NewRSAKey(algorithm string, bits int) *Key {
	secret := must(rsa.GenerateKey(rand.Reader, bits))
	jwk := Object{"kty": "RSA", "n": encode(secret.N.Bytes()), "e": encode(big.NewInt(int64(secret.E)).Bytes())}
	hash := hashes[algorithm[2:]]
	var options crypto.SignerOpts = hash
	if strings.HasPrefix(algorithm, "PS") {
		options = &rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash, Hash: hash}
	}
	return newKey(algorithm, jwk, func(input []byte) []byte {
		return must(secret.Sign(rand.Reader, digest(hash, input), options))
	})
}

// ID returns the kid of the tokens that the key signs.
func (k *Key) ID() string { return k.id }

func newECKey(algorithm string) *Key {
	secret := must(ecdsa.GenerateKey(curves[algorithm], rand.Reader))
	point := must(secret.PublicKey.Bytes())[1:]
	size := len(point) / 2
	jwk := Object{"kty": "EC", "crv": secret.Params().Name, "x": encode(point[:size]), "y": encode(point[size:])}
	return newKey(algorithm, jwk, func(input []byte) []byte {
		r, s, err := ecdsa.Sign(rand.Reader, secret, digest(hashes[algorithm[2:]], input))
		signature := must(make([]byte, 2*size), err)
		r.FillBytes(signature[:size])
		s.FillBytes(signature[size:])
		return signature
	})
}

func newKey(algorithm string, jwk Object, sign func([]byte) []byte) *Key {
	id := rand.Text()
	jwk["kid"], jwk["alg"], jwk["use"] = id, algorithm, "sig"
	return &Key{JWK: jwk, id: id, algorithm: algorithm, sign: sign}
}

func digest(hash crypto.Hash, input []byte) []byte {
	state := hash.New()
	state.Write(input)
	return state.Sum(nil)
}

func randomSeed() []byte { return digest(crypto.SHA256, []byte(rand.Text())) }
