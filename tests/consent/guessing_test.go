package consent

import (
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// guessWrong sends up to four wrong codes, too few to end the claim.
func guessWrong(t *testing.T, g *harness.Gateway, c harness.MailedClaim, times int) {
	t.Helper()
	for range times {
		g.Agent(t).AuthComplete(c.ClaimToken, harness.OtherCode(c.Mail.Code())).WantError(401, "otp_invalid")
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
	claim := harness.StartMailedClaim(t, g)
	guessWrong(t, g, claim, 4)
	g.Agent(t).AuthComplete(claim.ClaimToken, claim.Mail.Code()).OK()
}

func fiveWrongCodesEndTheClaim(t *testing.T, g *harness.Gateway) {
	agent, claim, second := g.Agent(t), harness.StartMailedClaim(t, g), harness.NewEmail()
	guessWrong(t, g, claim, 3)
	agent.AuthClaim(claim.ClaimToken, second).OK()
	claim.Mail = g.Mail.Next(t, second)
	guessWrong(t, g, claim, 1)
	wantLastGuess(t, agent.AuthComplete(claim.ClaimToken, harness.OtherCode(claim.Mail.Code())))

	agent.AuthComplete(claim.ClaimToken, claim.Mail.Code()).WantError(410, "claim_expired")
	agent.AuthClaim(claim.ClaimToken, harness.NewEmail()).WantError(410, "claim_expired")
	agent.AuthChallenge(harness.LinkToken(claim.Mail.Link())).WantError(410, "claim_expired")
	want.ReadOnly(t, agent, claim.Credential)
}

func concurrentWrongCodesAllCount(t *testing.T, g *harness.Gateway) {
	agent, claim := g.Agent(t), harness.StartMailedClaim(t, g)
	counts := harness.AtOnce(t, 30, func() harness.Reply {
		return agent.AuthComplete(claim.ClaimToken, harness.OtherCode(claim.Mail.Code()))
	})
	if counts[401] > 5 || counts[401]+counts[410] != 30 {
		t.Errorf("want at most five 401 and otherwise 410, got %v", counts)
	}
	agent.AuthComplete(claim.ClaimToken, claim.Mail.Code()).WantError(410, "claim_expired")
}

func freshCodeReplacesTheOld(t *testing.T, g *harness.Gateway) {
	agent, claim := g.Agent(t), harness.StartMailedClaim(t, g)
	fresh := agent.AuthChallenge(harness.LinkToken(claim.Mail.Link())).OK()
	want.Equal(t, "type", fresh.Type, "otp")
	want.Expiry(t, "expires_at", fresh.ExpiresAt, 10*time.Minute)
	want.NoStore(t, fresh)
	if fresh.Challenge != claim.Mail.Code() {
		agent.AuthComplete(claim.ClaimToken, claim.Mail.Code()).WantError(401, "otp_invalid")
	}
	agent.AuthComplete(claim.ClaimToken, fresh.Challenge).OK()
}

// Otherwise an agent could have a code sent to itself, name a victim, and
// return its own code.
func newAddressEndsTheAttempt(t *testing.T, g *harness.Gateway) {
	agent, claim, second := g.Agent(t), harness.StartMailedClaim(t, g), harness.NewEmail()
	agent.AuthClaim(claim.ClaimToken, second).OK()
	code := g.Mail.Next(t, second).Code()
	agent.AuthChallenge(harness.LinkToken(claim.Mail.Link())).WantError(410, "claim_superseded")
	want.Equal(t, "buttons behind the old link", len(g.Person(t, claim.Email).Open(claim.Mail.Link()).Forms()), 0)
	if code != claim.Mail.Code() {
		agent.AuthComplete(claim.ClaimToken, claim.Mail.Code()).WantError(401, "otp_invalid")
	}
	agent.AuthComplete(claim.ClaimToken, code).OK()
	want.ActsFor(t, agent, claim.Credential, second)
}

func TestTwentyWrongCodesLeaveOnlyLinks(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.Start(t, harness.Config{Store: store, Directive: harness.AllFlows})
		agent := g.Agent(t)
		for _, times := range []int{4, 4, 4, 4, 3} {
			guessWrong(t, g, harness.StartMailedClaim(t, g), times)
		}
		agent.ClaimedKey(harness.NewEmail())

		earlier := harness.StartMailedClaim(t, g)
		guessWrong(t, g, harness.StartMailedClaim(t, g), 1)
		g.Restart(t)
		want.Equal(t, "status class for a code mailed before", agent.AuthComplete(earlier.ClaimToken, earlier.Mail.Code()).Status/100, 4)

		later := harness.StartMailedClaim(t, g)
		want.Equal(t, "the code in the mail", later.Mail.Code(), "")
		agent.AuthComplete(later.ClaimToken, "123456").WantError(400, "otp_not_generated")
		for _, claim := range []harness.MailedClaim{earlier, later} {
			code := g.Person(t, claim.Email).Open(claim.Mail.Link()).OK().Press(0).OK().WantCode()
			agent.AuthComplete(claim.ClaimToken, code).OK()
			want.ActsFor(t, agent, claim.Credential, claim.Email)
		}
	})
}

func TestFiveWrongTypedCodesEndTheClaim(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		claim := agent.IdentityEmail(email).OK().Claim
		decision := g.Person(t, email).Prove(claim.VerificationURI)
		for range 5 {
			decision.Press(0, "user_code="+harness.OtherCode(claim.UserCode))
		}
		decision.Press(0, "user_code="+claim.UserCode)
		agent.Poll(claim.Token).WantError(400, "expired_token")
		agent.IdentityClaim(claim.Token, email).WantError(410, "claim_expired")
	})
}

func TestFiveWrongReadBackCodesEndTheClaim(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		claim := agent.IdentityEmail(email).OK().Claim
		code := g.Person(t, email).ReadBack(claim.Attempt)
		for range 4 {
			agent.AuthKitComplete(claim.Token, harness.OtherCode(code)).WantError(401, "invalid_user_code")
		}
		wantLastGuess(t, agent.AuthKitComplete(claim.Token, harness.OtherCode(code)))
		agent.AuthKitComplete(claim.Token, code).WantError(410, "claim_expired")
		agent.AuthKitClaim(claim.Token, email).WantError(410, "claim_expired")
	})
}
