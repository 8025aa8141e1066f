package tests

import (
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// mailedClaim is an anonymous v0.1 agent whose code is in the mail.
type mailedClaim struct {
	harness.Reply
	email string
	mail  harness.Message
}

func startMailedClaim(t *testing.T, g *harness.Gateway) mailedClaim {
	t.Helper()
	claim := mailedClaim{Reply: g.Agent(t).AuthAnonymous().OK(), email: harness.NewEmail()}
	g.Agent(t).AuthClaim(claim.ClaimToken, claim.email).OK()
	claim.mail = g.Mail.Next(t, claim.email)
	return claim
}

// guessWrong sends up to four wrong codes, too few to end the claim.
func (c mailedClaim) guessWrong(t *testing.T, g *harness.Gateway, times int) {
	t.Helper()
	for range times {
		g.Agent(t).AuthComplete(c.ClaimToken, otherCode(c.mail.Code())).WantError(401, "otp_invalid")
	}
}

// wantLastGuess checks the fifth wrong code, which may already say that the
// claim has ended.
func wantLastGuess(t *testing.T, reply harness.Reply) {
	t.Helper()
	if reply.Status != 401 {
		reply.WantError(410, "claim_expired")
	}
}

// The subtests share a site, and send fewer than twenty wrong codes in all.
func TestWrongMailedCodes(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.Start(t, harness.Config{Store: store, Directive: harness.AllFlows})
		for name, test := range map[string]func(*testing.T, *harness.Gateway){
			"four are forgiven":             fourWrongCodesAreForgiven,
			"five end it across attempts":   fiveWrongCodesEndTheClaim,
			"five count when sent at once":  concurrentWrongCodesAllCount,
			"a fresh code replaces the old": freshCodeReplacesTheOld,
			"a new address ends an attempt": newAddressEndsTheAttempt,
		} {
			t.Run(name, func(t *testing.T) { test(t, g) })
		}
	})
}

func fourWrongCodesAreForgiven(t *testing.T, g *harness.Gateway) {
	claim := startMailedClaim(t, g)
	claim.guessWrong(t, g, 4)
	g.Agent(t).AuthComplete(claim.ClaimToken, claim.mail.Code()).OK()
}

func fiveWrongCodesEndTheClaim(t *testing.T, g *harness.Gateway) {
	agent, claim, second := g.Agent(t), startMailedClaim(t, g), harness.NewEmail()
	claim.guessWrong(t, g, 3)
	agent.AuthClaim(claim.ClaimToken, second).OK()
	claim.mail = g.Mail.Next(t, second)
	claim.guessWrong(t, g, 1)
	wantLastGuess(t, agent.AuthComplete(claim.ClaimToken, otherCode(claim.mail.Code())))

	agent.AuthComplete(claim.ClaimToken, claim.mail.Code()).WantError(410, "claim_expired")
	agent.AuthClaim(claim.ClaimToken, harness.NewEmail()).WantError(410, "claim_expired")
	agent.AuthChallenge(harness.LinkToken(claim.mail.Link())).WantError(410, "claim_expired")
	wantReadOnly(t, agent, claim.Credential)
}

func concurrentWrongCodesAllCount(t *testing.T, g *harness.Gateway) {
	agent, claim := g.Agent(t), startMailedClaim(t, g)
	counts := atOnce(t, 30, func() harness.Reply { return agent.AuthComplete(claim.ClaimToken, otherCode(claim.mail.Code())) })
	if counts[401] > 5 || counts[401]+counts[410] != 30 {
		t.Errorf("want at most five 401 and otherwise 410, got %v", counts)
	}
	agent.AuthComplete(claim.ClaimToken, claim.mail.Code()).WantError(410, "claim_expired")
}

func freshCodeReplacesTheOld(t *testing.T, g *harness.Gateway) {
	agent, claim := g.Agent(t), startMailedClaim(t, g)
	fresh := agent.AuthChallenge(harness.LinkToken(claim.mail.Link())).OK()
	wantEqual(t, "type", fresh.Type, "otp")
	wantExpiry(t, "expires_at", fresh.ExpiresAt, 10*time.Minute)
	wantNoStore(t, fresh)
	if fresh.Challenge != claim.mail.Code() {
		agent.AuthComplete(claim.ClaimToken, claim.mail.Code()).WantError(401, "otp_invalid")
	}
	agent.AuthComplete(claim.ClaimToken, fresh.Challenge).OK()
}

// Otherwise an agent could have a code sent to itself, name a victim, and
// return its own code.
func newAddressEndsTheAttempt(t *testing.T, g *harness.Gateway) {
	agent, claim, second := g.Agent(t), startMailedClaim(t, g), harness.NewEmail()
	agent.AuthClaim(claim.ClaimToken, second).OK()
	code := g.Mail.Next(t, second).Code()
	agent.AuthChallenge(harness.LinkToken(claim.mail.Link())).WantError(410, "claim_superseded")
	wantEqual(t, "buttons behind the old link", len(g.Person(t, claim.email).Open(claim.mail.Link()).Forms()), 0)
	if code != claim.mail.Code() {
		agent.AuthComplete(claim.ClaimToken, claim.mail.Code()).WantError(401, "otp_invalid")
	}
	agent.AuthComplete(claim.ClaimToken, code).OK()
	wantActsFor(t, agent, claim.Credential, second)
}

func TestTwentyWrongCodesLeaveOnlyLinks(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.Start(t, harness.Config{Store: store, Directive: harness.AllFlows})
		agent := g.Agent(t)
		for _, times := range []int{4, 4, 4, 4, 3} {
			startMailedClaim(t, g).guessWrong(t, g, times)
		}
		agent.ClaimedKey(harness.NewEmail())

		earlier := startMailedClaim(t, g)
		startMailedClaim(t, g).guessWrong(t, g, 1)
		g.Restart(t)
		wantEqual(t, "status class for a code mailed before", agent.AuthComplete(earlier.ClaimToken, earlier.mail.Code()).Status/100, 4)

		later := startMailedClaim(t, g)
		wantEqual(t, "the code in the mail", later.mail.Code(), "")
		agent.AuthComplete(later.ClaimToken, "123456").WantError(400, "otp_not_generated")
		for _, claim := range []mailedClaim{earlier, later} {
			code := g.Person(t, claim.email).Open(claim.mail.Link()).OK().Press(0).OK().WantCode()
			agent.AuthComplete(claim.ClaimToken, code).OK()
			wantActsFor(t, agent, claim.Credential, claim.email)
		}
	})
}

func TestFiveWrongTypedCodesEndTheClaim(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		claim := agent.IdentityEmail(email).OK().Claim
		decision := g.Person(t, email).Prove(claim.VerificationURI)
		for range 5 {
			decision.Press(0, "user_code="+otherCode(claim.UserCode))
		}
		decision.Press(0, "user_code="+claim.UserCode)
		agent.Poll(claim.Token).WantError(400, "expired_token")
		agent.IdentityClaim(claim.Token, email).WantError(410, "claim_expired")
	})
}

func TestFiveWrongReadBackCodesEndTheClaim(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		claim := agent.IdentityEmail(email).OK().Claim
		code := g.Person(t, email).ReadBack(claim.Attempt)
		for range 4 {
			agent.AuthKitComplete(claim.Token, otherCode(code)).WantError(401, "invalid_user_code")
		}
		wantLastGuess(t, agent.AuthKitComplete(claim.Token, otherCode(code)))
		agent.AuthKitComplete(claim.Token, code).WantError(410, "claim_expired")
		agent.AuthKitClaim(claim.Token, email).WantError(410, "claim_expired")
	})
}
