package upstream

import (
	"crypto/ecdsa"
	"crypto/sha256"
	"encoding/json"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// signedIdentity has the header and the claims of X-Agent-Identity.
type signedIdentity struct {
	Alg, Typ, Kid                       string
	Iss, Aud, Sub, Email, Scope, Status string
	Registration, Provider, Platform    string
	Iat, Exp                            int64
}

// verifyAsUpstream checks an X-Agent-Identity as docs/upstreams.md
// tells an upstream to, with none of the gateway's own code.
func verifyAsUpstream(t *testing.T, g *harness.Gateway, jwt string) (identity signedIdentity) {
	t.Helper()
	parts := strings.Split(jwt, ".")
	if len(parts) != 3 {
		t.Fatalf("want a JWT, got %q", jwt)
	}
	for _, part := range parts[:2] {
		if err := json.Unmarshal(harness.DecodeSegment(t, part), &identity); err != nil {
			t.Fatal(err)
		}
	}
	digest, signature := sha256.Sum256([]byte(parts[0]+"."+parts[1])), harness.DecodeSegment(t, parts[2])
	r, s := new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:])
	want.Equal(t, "the signature holds", ecdsa.Verify(harness.PublishedKey(t, g, identity.Kid), digest[:], r, s), true)
	want.Equal(t, "alg", identity.Alg, "ES256")
	want.Equal(t, "typ", identity.Typ, "agent-identity+jwt")
	want.Equal(t, "iss", identity.Iss, g.URL)
	want.Equal(t, "aud", identity.Aud, g.URL)
	want.Equal(t, "the lifetime", identity.Exp-identity.Iat, 300)
	want.Expiry(t, "exp", time.Unix(identity.Exp, 0).UTC(), 5*time.Minute)
	return identity
}

func identitySentFor(t *testing.T, g *harness.Gateway, token string) string {
	t.Helper()
	return g.Agent(t).API("GET", "/things", token, "X-Agent-Identity: the client's own").Echo().Header.Get("X-Agent-Identity")
}

func TestUpstreamCanVerifyTheSignedIdentity(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.WithUsersFile(harness.BothListed, "sign_identity"))
	agent := g.Agent(t)
	verified := agent.Verified(harness.ListedAda)
	jwt := identitySentFor(t, g, verified.Credential)
	identity := verifyAsUpstream(t, g, jwt)
	want.Equal(t, "the claims",
		[7]string{identity.Sub, identity.Email, identity.Scope, identity.Status, identity.Registration, identity.Provider, identity.Platform},
		[7]string{"1", harness.ListedAda.Email, "api.read api.write", "verified", verified.RegistrationID, g.Provider.Issuer, provider.Platform})

	// ECDSA signatures are random, so an equal token was not signed again.
	harness.SleepPast(time.Now())
	want.Equal(t, "the next request's token", identitySentFor(t, g, verified.Credential), jwt)

	want.Dead(t, agent, jwt)
	agent.Exchange(jwt).WantError(400, "invalid_grant")
}

func TestUpstreamSignedIdentityFollowsAClaimAndAKeyRotation(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.WithUsersFile(harness.BothListed, "sign_identity"))
	agent := g.Agent(t)
	key := agent.AuthAnonymous().OK()
	anonymous := verifyAsUpstream(t, g, identitySentFor(t, g, key.Credential))
	want.Equal(t, "the claims before", [3]string{anonymous.Sub, anonymous.Email, anonymous.Scope}, [3]string{key.RegistrationID, "", "api.read"})

	agent.AuthClaim(key.ClaimToken, harness.ListedGrace.Email).OK()
	agent.AuthComplete(key.ClaimToken, g.Mail.Next(t, harness.ListedGrace.Email).Code()).OK()
	jwt := identitySentFor(t, g, key.Credential)
	claimed := verifyAsUpstream(t, g, jwt)
	want.Equal(t, "the claims after", [3]string{claimed.Sub, claimed.Email, claimed.Scope}, [3]string{"2", harness.ListedGrace.Email, "api.read api.write"})

	want.Equal(t, "the exit code of rotate-keys", g.CLI(t, "agent-auth", "rotate-keys", "--address", g.Admin).ExitCode, 0)
	verifyAsUpstream(t, g, jwt)
	if next := verifyAsUpstream(t, g, identitySentFor(t, g, key.Credential)); next.Kid == claimed.Kid {
		t.Errorf("want a new key after rotate-keys, got %s again", next.Kid)
	}
}
