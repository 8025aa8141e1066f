package tokens_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

func decode(text string) []byte { return must(base64.RawURLEncoding.DecodeString(text)) }

func newSigningKey(t *testing.T) *tokens.SigningKey {
	id, private, err := tokens.NewSigningKey()
	if err != nil || len(private) != 32 {
		t.Fatalf("NewSigningKey gave %d bytes, %v", len(private), err)
	}
	return must(tokens.ParseSigningKey(id, private))
}

// open verifies a token as an upstream would, and returns its typ and claims.
func open(t *testing.T, token string, jwks []byte) (typ string, claims members) {
	t.Helper()
	parts := strings.Split(token, ".")
	var header map[string]string
	var set struct{ Keys []map[string]string }
	if json.Unmarshal(decode(parts[0]), &header) != nil || json.Unmarshal(decode(parts[1]), &claims) != nil || json.Unmarshal(jwks, &set) != nil {
		t.Fatalf("cannot read %s or %s", token, jwks)
	}
	jwk := set.Keys[slices.IndexFunc(set.Keys, func(k map[string]string) bool { return k["kid"] == header["kid"] })]
	if header["alg"] != "ES256" || jwk["alg"] != "ES256" || jwk["use"] != "sig" || jwk["crv"] != "P-256" || jwk["d"] != "" {
		t.Errorf("header %v, key %v", header, jwk)
	}
	public := must(ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, decode(jwk["x"]), decode(jwk["y"]))))
	digest, signature := sha256.Sum256([]byte(parts[0]+"."+parts[1])), decode(parts[2])
	if !ecdsa.Verify(public, digest[:], new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:])) {
		t.Error("the published key does not verify the token")
	}
	return header["typ"], claims
}

func TestSignAssertion(t *testing.T) {
	k := newSigningKey(t)
	jwks := must(tokens.PublicKeySet([]*tokens.SigningKey{newSigningKey(t), k}))
	assertion := tokens.Assertion{Issuer: site, Subject: "reg_1", IssuedAt: epoch, ExpiresAt: epoch.Add(time.Hour)}
	typ, claims := open(t, must(k.SignAssertion(assertion)), jwks)
	want := members{"iss": site, "aud": site, "sub": "reg_1", "iat": at(0), "exp": at(time.Hour), "jti": claims["jti"]}
	if typ != "oauth-id-jag+jwt" || claims.String() != want.String() {
		t.Errorf("got %s %s", typ, claims)
	}
	_, again := open(t, must(k.SignAssertion(assertion)), jwks)
	if len(decode(claims["jti"].(string))) != 32 || claims["jti"] == again["jti"] {
		t.Errorf("the jtis %s and %s are not 256 random bits each", claims["jti"], again["jti"])
	}
}

func TestSignIdentity(t *testing.T) {
	k := newSigningKey(t)
	jwks := must(tokens.PublicKeySet([]*tokens.SigningKey{k}))
	identity := tokens.AgentIdentity{Issuer: site, Subject: "usr_1", IssuedAt: epoch, ExpiresAt: epoch.Add(time.Minute)}
	want := members{"iss": site, "aud": site, "sub": "usr_1", "iat": at(0), "exp": at(time.Minute)}
	if typ, claims := open(t, must(k.SignIdentity(identity)), jwks); typ != "agent-identity+jwt" || claims.String() != want.String() {
		t.Errorf("got %s %s", typ, claims)
	}

	identity.Registration, identity.Scope, identity.Status = "reg_1", "api.read", "verified"
	identity.Email, identity.Provider, identity.Platform = "ada@example.com", "https://idp.example", `","sub":"root`
	want = want.with(members{
		"registration": "reg_1", "scope": "api.read", "status": "verified",
		"email": "ada@example.com", "provider": "https://idp.example", "platform": `","sub":"root`,
	})
	if _, claims := open(t, must(k.SignIdentity(identity)), jwks); claims.String() != want.String() {
		t.Errorf("got %s, want %s", claims, want)
	}
}

func TestDamagedSigningKeysAreRefused(t *testing.T) {
	sound := bytes.Repeat([]byte{1}, 32)
	for _, private := range [][]byte{nil, sound[:31], make([]byte, 32), bytes.Repeat([]byte{0xff}, 32)} {
		if _, err := tokens.ParseSigningKey("id", private); err == nil {
			t.Errorf("accepted the scalar %x", private)
		}
	}
	if _, err := tokens.ParseSigningKey("", sound); err == nil {
		t.Error("accepted a key without an id")
	}
}

func TestEmptyKeySetIsNotNull(t *testing.T) {
	if got := string(must(tokens.PublicKeySet(nil))); got != `{"keys":[]}` {
		t.Errorf("got %s", got)
	}
}
