package tests

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"encoding/json"
	"math/big"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

const month = 30 * 24 * time.Hour

func wantCeremony(t *testing.T, g *harness.Gateway, ceremony harness.Ceremony) {
	t.Helper()
	wantEqual(t, "user_code has six digits", regexp.MustCompile(`^\d{6}$`).MatchString(ceremony.UserCode), true)
	wantPrefix(t, "verification_uri", ceremony.VerificationURI, g.URL+"/")
	wantExpiry(t, "expires_in", inSeconds(ceremony.ExpiresIn), 10*time.Minute)
	wantEqual(t, "interval is positive", ceremony.Interval > 0, true)
}

func wantTokenAnswer(t *testing.T, reply harness.Reply, scopes []string) {
	t.Helper()
	wantPrefix(t, "access_token", reply.OK().AccessToken, "agt_")
	wantEqual(t, "token_type", reply.TokenType, "Bearer")
	wantExpiry(t, "expires_in", inSeconds(reply.ExpiresIn), time.Hour)
	wantSet(t, "scope", strings.Split(reply.Scope, " "), scopes)
	wantNoText(t, "the answer", reply.Body, "refresh_token")
	wantNoStore(t, reply)
}

func inSeconds(seconds int) time.Time {
	return time.Now().UTC().Add(time.Duration(seconds) * time.Second)
}

func TestV06AnonymousThenClaimed(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		registered := agent.IdentityAnonymous().OK()
		wantEqual(t, "registration_type", registered.RegistrationType, "anonymous")
		wantEqual(t, "credential", registered.Member("credential"), "")
		wantSet(t, "pre_claim_scopes", registered.PreClaimScopes, readOnly)
		wantExpiry(t, "assertion_expires", registered.AssertionExpires, 24*time.Hour)
		wantClaimOffer(t, registered, g.URL+"/agent/identity/claim")

		early := agent.Exchange(registered.Assertion)
		wantTokenAnswer(t, early, readOnly)
		wantReadOnly(t, agent, early.AccessToken)

		started := agent.IdentityClaim(registered.ClaimToken, email).OK()
		wantAttempt(t, started, registered.RegistrationID)
		wantCeremony(t, g, started.ClaimAttempt)
		wantNoStore(t, started)
		wantEqual(t, "mails before the person asks", g.Mail.Count(email), 0)
		g.Person(t, email).Approve(started.ClaimAttempt)

		claimed := agent.Poll(registered.ClaimToken)
		wantTokenAnswer(t, claimed, readWrite)
		wantExpiry(t, "assertion_expires", claimed.AssertionExpires, month)
		wantActsFor(t, agent, claimed.AccessToken, email)
		wantActsFor(t, agent, agent.Token(claimed.Assertion), email)

		wantDead(t, agent, early.AccessToken)
		agent.Exchange(registered.Assertion).WantError(400, "invalid_grant")
		agent.Poll(registered.ClaimToken).WantError(400, "")
		agent.IdentityClaim(registered.ClaimToken, email).WantError(409, "claimed_or_in_flight")
	})
}

func TestV06ServiceAuth(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		agent.IdentityEmail("not an address").WantError(400, "invalid_login_hint")
		registered := agent.IdentityEmail(email).OK()
		wantEqual(t, "registration_type", registered.RegistrationType, "service_auth")
		wantNoText(t, "the answer", registered.Body, "assertion", "credential")
		wantClaimOffer(t, registered, g.URL+"/agent/identity/claim")
		wantCeremony(t, g, registered.Claim.Ceremony)
		agent.IdentityClaim(registered.ClaimToken, harness.NewEmail()).WantError(400, "")
		agent.AuthKitClaim(registered.ClaimToken, harness.NewEmail()).WantError(400, "")

		agent.Poll(registered.ClaimToken).WantError(400, "authorization_pending")
		g.Person(t, email).Approve(registered.Claim.Ceremony)
		// However soon they come, polls are not slowed once there is an answer.
		counts := atOnce(t, 8, func() harness.Reply { return agent.Poll(registered.ClaimToken) })
		wantEqual(t, "polls with a token", counts[200], 1)
		wantEqual(t, "refused polls", counts[400], 7)
	})
}

func TestV06SlowDown(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent := g.Agent(t)
		claim := agent.IdentityEmail(harness.NewEmail()).OK().Claim
		agent.Poll(claim.Token).WantError(400, "authorization_pending")
		agent.Poll(claim.Token).WantError(400, "slow_down")
		time.Sleep(time.Duration(claim.Interval) * time.Second)
		agent.Poll(claim.Token).WantError(400, "authorization_pending")
	})
}

func TestV06Refusal(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		claim := agent.IdentityEmail(email).OK().Claim
		decision := g.Person(t, email).Prove(claim.VerificationURI)
		decision.Press(1).OK()
		decision.Press(0, "user_code="+claim.UserCode)
		agent.Poll(claim.Token).WantError(400, "access_denied")
		agent.IdentityClaim(claim.Token, email).WantError(410, "claim_expired")
	})
}

func TestV06NewAttemptReplacesTheOld(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, first, second := g.Agent(t), harness.NewEmail(), harness.NewEmail()
		claimToken := agent.IdentityAnonymous().OK().ClaimToken
		old := agent.IdentityClaim(claimToken, first).OK().ClaimAttempt
		oldDecision := g.Person(t, first).Prove(old.VerificationURI)
		current := agent.IdentityClaim(claimToken, second).OK().ClaimAttempt

		oldDecision.Press(0, "user_code="+old.UserCode)
		oldDecision.Press(0, "user_code="+current.UserCode)
		wantEqual(t, "buttons at the old URI", len(g.Person(t, first).Open(old.VerificationURI).Forms()), 0)
		agent.Poll(claimToken).WantError(400, "authorization_pending")

		g.Person(t, second).Approve(current)
		wantActsFor(t, agent, agent.Poll(claimToken).OK().AccessToken, second)
	})
}

func TestV06IDJAG(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		registered := agent.IdentityIDJAG(g.IDJAG(user)).OK()
		wantEqual(t, "registration_type", registered.RegistrationType, "identity_assertion")
		wantSet(t, "scopes", registered.Scopes.Granted, readWrite)
		wantExpiry(t, "assertion_expires", registered.AssertionExpires, time.Hour)
		wantNoText(t, "the answer", registered.Body, "credential", "refresh_token")
		wantNoStore(t, registered)
		for range 2 {
			wantActsFor(t, agent, agent.Token(registered.Assertion), user.Email)
		}
	})
}

func TestAssertionVerifiesWithThePublishedKeys(t *testing.T) {
	t.Parallel()
	g := standardSite.On(t, harness.Bolt)
	registered := g.Agent(t).IdentityAnonymous().OK()
	parts := strings.Split(registered.Assertion, ".")
	var token struct {
		Typ, Alg, Kid, Iss, Sub string
		Aud                     json.RawMessage
		Exp                     int64
	}
	for _, part := range parts[:2] {
		if err := json.Unmarshal(decodeSegment(t, part), &token); err != nil {
			t.Fatal(err)
		}
	}
	wantEqual(t, "typ and alg", token.Typ+" "+token.Alg, "oauth-id-jag+jwt ES256")
	wantEqual(t, "iss", token.Iss, g.URL)
	wantEqual(t, "aud", strings.Trim(string(token.Aud), `["]`), g.URL)
	wantEqual(t, "sub", token.Sub, registered.RegistrationID)
	wantEqual(t, "exp", token.Exp, registered.AssertionExpires.Unix())

	digest, signature := sha256.Sum256([]byte(parts[0]+"."+parts[1])), decodeSegment(t, parts[2])
	r, s := new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:])
	wantEqual(t, "the signature is valid", ecdsa.Verify(publishedKey(t, g, token.Kid), digest[:], r, s), true)
}

func publishedKey(t *testing.T, g *harness.Gateway, id string) *ecdsa.PublicKey {
	t.Helper()
	var set struct {
		Keys []struct{ Kid, X, Y, D string }
	}
	g.Agent(t).Get("/agent/jwks.json").OK().Decode(&set)
	for _, jwk := range set.Keys {
		wantEqual(t, "the private part of a published key", jwk.D, "")
		point := slices.Concat([]byte{4}, decodeSegment(t, jwk.X), decodeSegment(t, jwk.Y))
		if key, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), point); err == nil && jwk.Kid == id {
			return key
		}
	}
	t.Fatalf("no P-256 key %q among %v", id, set.Keys)
	return nil
}
