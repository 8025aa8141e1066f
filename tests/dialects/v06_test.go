package dialects

import (
	"crypto/ecdsa"
	"crypto/sha256"
	"encoding/json"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

const month = 30 * 24 * time.Hour

func TestV06AnonymousThenClaimed(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		registered := agent.IdentityAnonymous().OK()
		want.Equal(t, "registration_type", registered.RegistrationType, "anonymous")
		want.Equal(t, "credential", registered.Member("credential"), "")
		want.Set(t, "pre_claim_scopes", registered.PreClaimScopes, harness.ReadOnly)
		want.Expiry(t, "assertion_expires", registered.AssertionExpires, 24*time.Hour)
		wantClaimOffer(t, registered, g.URL+"/agent/identity/claim")

		early := agent.Exchange(registered.Assertion)
		want.TokenAnswer(t, early, harness.ReadOnly)
		want.ReadOnly(t, agent, early.AccessToken)

		started := agent.IdentityClaim(registered.ClaimToken, email).OK()
		wantAttempt(t, started, registered.RegistrationID)
		want.Ceremony(t, g, started.ClaimAttempt)
		want.NoStore(t, started)
		want.Equal(t, "mails before the person asks", g.Mail.Count(email), 0)
		g.Person(t, email).Approve(started.ClaimAttempt)

		claimed := agent.Poll(registered.ClaimToken)
		want.TokenAnswer(t, claimed, harness.ReadWrite)
		want.Expiry(t, "assertion_expires", claimed.AssertionExpires, month)
		want.ActsFor(t, agent, claimed.AccessToken, email)
		want.ActsFor(t, agent, agent.Token(claimed.Assertion), email)

		want.Dead(t, agent, early.AccessToken)
		agent.Exchange(registered.Assertion).WantError(400, "invalid_grant")
		agent.Poll(registered.ClaimToken).WantError(400, "")
		agent.IdentityClaim(registered.ClaimToken, email).WantError(409, "claimed_or_in_flight")
	})
}

func TestV06ServiceAuth(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		agent.IdentityEmail("not an address").WantError(400, "invalid_login_hint")
		registered := agent.IdentityEmail(email).OK()
		want.Equal(t, "registration_type", registered.RegistrationType, "service_auth")
		want.NoText(t, "the answer", registered.Body, "assertion", "credential")
		wantClaimOffer(t, registered, g.URL+"/agent/identity/claim")
		want.Ceremony(t, g, registered.Claim.Ceremony)
		agent.IdentityClaim(registered.ClaimToken, harness.NewEmail()).WantError(400, "")
		agent.AuthKitClaim(registered.ClaimToken, harness.NewEmail()).WantError(400, "")

		agent.Poll(registered.ClaimToken).WantError(400, "authorization_pending")
		g.Person(t, email).Approve(registered.Claim.Ceremony)
		// However soon they come, polls are not slowed once there is an answer.
		counts := harness.AtOnce(t, 8, func() harness.Reply { return agent.Poll(registered.ClaimToken) })
		want.Equal(t, "polls with a token", counts[200], 1)
		want.Equal(t, "refused polls", counts[400], 7)
	})
}

func TestV06SlowDown(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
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
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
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
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, first, second := g.Agent(t), harness.NewEmail(), harness.NewEmail()
		claimToken := agent.IdentityAnonymous().OK().ClaimToken
		old := agent.IdentityClaim(claimToken, first).OK().ClaimAttempt
		oldDecision := g.Person(t, first).Prove(old.VerificationURI)
		current := agent.IdentityClaim(claimToken, second).OK().ClaimAttempt

		oldDecision.Press(0, "user_code="+old.UserCode)
		oldDecision.Press(0, "user_code="+current.UserCode)
		want.Equal(t, "buttons at the old URI", len(g.Person(t, first).Open(old.VerificationURI).Forms()), 0)
		agent.Poll(claimToken).WantError(400, "authorization_pending")

		g.Person(t, second).Approve(current)
		want.ActsFor(t, agent, agent.Poll(claimToken).OK().AccessToken, second)
	})
}

func TestV06IDJAG(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		registered := agent.IdentityIDJAG(g.IDJAG(user)).OK()
		want.Equal(t, "registration_type", registered.RegistrationType, "identity_assertion")
		want.Set(t, "scopes", registered.Scopes.Granted, harness.ReadWrite)
		want.Expiry(t, "assertion_expires", registered.AssertionExpires, time.Hour)
		want.NoText(t, "the answer", registered.Body, "credential", "refresh_token")
		want.NoStore(t, registered)
		for range 2 {
			want.ActsFor(t, agent, agent.Token(registered.Assertion), user.Email)
		}
	})
}

func TestAssertionVerifiesWithThePublishedKeys(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	registered := g.Agent(t).IdentityAnonymous().OK()
	parts := strings.Split(registered.Assertion, ".")
	var token struct {
		Typ, Alg, Kid, Iss, Sub string
		Aud                     json.RawMessage
		Exp                     int64
	}
	for _, part := range parts[:2] {
		if err := json.Unmarshal(harness.DecodeSegment(t, part), &token); err != nil {
			t.Fatal(err)
		}
	}
	want.Equal(t, "typ and alg", token.Typ+" "+token.Alg, "oauth-id-jag+jwt ES256")
	want.Equal(t, "iss", token.Iss, g.URL)
	want.Equal(t, "aud", strings.Trim(string(token.Aud), `["]`), g.URL)
	want.Equal(t, "sub", token.Sub, registered.RegistrationID)
	want.Equal(t, "exp", token.Exp, registered.AssertionExpires.Unix())

	digest, signature := sha256.Sum256([]byte(parts[0]+"."+parts[1])), harness.DecodeSegment(t, parts[2])
	r, s := new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:])
	want.Equal(t, "the signature is valid", ecdsa.Verify(harness.PublishedKey(t, g, token.Kid), digest[:], r, s), true)
}
