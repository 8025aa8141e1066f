package tokens_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"strconv"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

func TestAlgorithms(t *testing.T) {
	for _, alg := range strings.Fields("RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA") {
		t.Run(alg, func(t *testing.T) {
			w, k := newWorld(t), newKey("k", alg)
			w.publish(k.jwk())
			token := k.sign(w.claims())
			w.expect(token, accepted)
			parts := strings.Split(token, ".")
			parts[1] = encode([]byte(w.claims().with(members{"sub": "user-2"}).String()))
			w.expect(strings.Join(parts, "."), tokens.CodeInvalidSignature)
		})
	}
}

func TestNoneAndHMACAreRefusedWithoutAFetch(t *testing.T) {
	w, secret := newWorld(t), []byte(rand.Text())
	w.publish(members{"kty": "oct", "kid": w.key.id, "k": encode(secret)})
	input := func(alg any) string {
		return encode([]byte(w.key.header().with(members{"alg": alg}).String())) + "." + encode([]byte(w.claims().String()))
	}
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(input("HS256")))
	for _, token := range []string{input("none") + ".", input(absent{}) + ".", input("HS256") + "." + encode(mac.Sum(nil))} {
		w.expect(token, tokens.CodeInvalidSignature)
	}
	w.expectRequests(0)
}

func TestKeysInTheHeaderAreIgnored(t *testing.T) {
	w, stranger := newWorld(t), newKey("first", "ES256")
	w.handle("/uploads/keys", serveKeys(stranger.jwk()))
	header := stranger.header().with(members{"jwk": stranger.jwk(), "jku": w.issuer + "/uploads/keys"})
	w.expect(stranger.signRaw(header.String(), w.claims().String()), tokens.CodeInvalidSignature)
	w.expectRequests(1)
}

func TestUnfitKeysNeverVerifyAndSpoilNoOther(t *testing.T) {
	ec, ed, big := newKey("k", "ES256"), newKey("k", "EdDSA"), newKey("k", "RS256")
	small := key{"k", "RS256", must(rsa.GenerateKey(rand.Reader, 1024))}
	wrongCurve := key{"k", "ES384", ec.private}
	for name, c := range map[string]struct {
		signer  key
		changes members
	}{
		"RSA under 2048 bits":  {small, nil},
		"RSA over 8192 bits":   {big, members{"n": encode(bytes.Repeat([]byte{0xff}, 1025))}},
		"another alg":          {big, members{"alg": "PS256"}},
		"an encryption alg":    {big, members{"alg": "RSA-OAEP"}},
		"for encryption":       {ec, members{"use": "enc"}},
		"not for verifying":    {ec, members{"key_ops": []string{"deriveKey"}}},
		"a published secret":   {ec, members{"d": encode(must(ec.private.(*ecdsa.PrivateKey).Bytes()))}},
		"off its curve":        {ec, members{"y": ec.jwk()["x"]}},
		"another alg's curve":  {wrongCurve, nil},
		"an unknown curve":     {ec, members{"crv": "secp256k1"}},
		"an unknown type":      {ec, members{"kty": "AKP"}},
		"symmetric":            {ec, members{"kty": "oct", "k": "c2VjcmV0"}},
		"a short Ed25519 key":  {ed, members{"x": "AAAA"}},
		"a key agreement pair": {ed, members{"crv": "X25519"}},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.publish(c.signer.jwk().with(c.changes), w.key.jwk().with(members{"alg": "ES256", "use": "sig", "key_ops": []string{"verify"}}))
			w.expect(c.signer.sign(w.claims()), tokens.CodeInvalidSignature)
			w.expect(w.token(), accepted)
		})
	}
}

func TestMissingKid(t *testing.T) {
	w := newWorld(t)
	withoutKid := func(k key) string {
		return k.signRaw(k.header().with(members{"kid": absent{}}).String(), w.claims().String())
	}
	second, unnamed, rotated := newKey("second", "ES256"), newKey("unnamed", "ES256"), newKey("rotated", "ES256")
	w.publish(w.key.jwk(), second.jwk(), unnamed.jwk().with(members{"kid": absent{}}))
	w.expect(withoutKid(second), accepted)
	w.expect(unnamed.sign(w.claims()), accepted)
	w.expect(key{"first", "ES256", second.private}.sign(w.claims()), tokens.CodeInvalidSignature)
	w.expectRequests(1)

	var crowd []members
	for i := range 7 {
		crowd = append(crowd, newKey(strconv.Itoa(i), "ES256").jwk())
	}
	w.publish(append(crowd, rotated.jwk(), second.jwk())...)
	w.expect(withoutKid(rotated), accepted)
	w.expect(withoutKid(second), tokens.CodeInvalidSignature) // The ninth key is not tried.
	w.expect(second.sign(w.claims()), accepted)
}
