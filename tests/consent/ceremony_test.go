package consent

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestDecisionPageSaysWhatIsAsked(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Global: harness.TrustForwardedFor, Directive: harness.AllFlows + `
		name "Notes <b>& Co</b>"
		scope api.read "Read <i>your</i> notes"
		scope api.write "Change your notes"
		grant api.read api.write`,
	})
	email := harness.NewEmail()
	claim := g.Agent(t).From("203.0.113.7").IdentityEmail(email).OK().Claim
	decision := g.Person(t, email).Prove(claim.VerificationURI)
	want.Text(t, "the page", decision.Text(),
		"Notes <b>& Co</b>", email, "Read <i>your</i> notes", "Change your notes", "203.0.113.7")
	want.NoText(t, "the page", decision.HTML, claim.UserCode, claim.Token, "<script")
	want.Equal(t, "buttons", len(decision.Forms()), 2)
}

func TestPagesAreLockedDown(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	person := g.Person(t, harness.NewEmail())
	claim := g.Agent(t).IdentityEmail(person.Email).OK().Claim
	start := person.Open(claim.Attempt.VerificationURI).OK()
	want.Equal(t, "buttons at verification_uri", len(start.Forms()), 1)
	sent, decision := start.Press(0).OK(), person.OpenMail().OK()
	unknown := person.Open("/agent/auth/claim/view?token=unknown")
	want.Equal(t, "status class of an unknown link", unknown.Status/100, 4)

	for _, page := range []harness.Page{start, sent, decision, decision.Press(0).OK(), unknown} {
		policy := page.Header.Get("Content-Security-Policy")
		want.Text(t, "Content-Security-Policy", policy, "default-src 'none'", "frame-ancestors 'none'")
		want.NoText(t, "Content-Security-Policy", policy, "unsafe-")
		want.Text(t, "Cache-Control", page.Header.Get("Cache-Control"), "no-store")
		want.Prefix(t, "Content-Type", page.Header.Get("Content-Type"), "text/html")
		if referrer := page.Header.Get("Referrer-Policy"); referrer != "no-referrer" && referrer != "same-origin" {
			t.Errorf("Referrer-Policy %q lets the link leak", referrer)
		}
	}
}

func TestGetsAndCrossSitePostsDecideNothing(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, person := g.Agent(t), g.Person(t, harness.NewEmail())
		claim := agent.IdentityEmail(person.Email).OK().Claim
		decision := person.Prove(claim.VerificationURI)
		for _, form := range slices.Concat(person.Open(claim.VerificationURI).Forms(), decision.Forms()) {
			form.Values.Set("user_code", claim.UserCode)
			path, _, _ := strings.Cut(form.Action, "?")
			person.Open(path + "?" + form.Values.Encode())
			harness.PostAs(agent.With("Origin: https://other.example"), form).WantStatus(403)
			harness.PostAs(agent.With("Sec-Fetch-Site: cross-site"), form).WantStatus(403)
		}
		want.Equal(t, "mails", g.Mail.Count(person.Email), 1)
		agent.Poll(claim.Token).WantError(400, "authorization_pending")

		// The link still works, and on another device.
		g.Person(t, person.Email).Open(decision.URL.String()).OK().Press(0, "user_code="+claim.UserCode).OK()
		agent.Poll(claim.Token).OK()
	})
}

func TestMailScannerDoesNotSpoilACode(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		claim := harness.StartMailedClaim(t, g)
		for range 2 {
			want.Equal(t, "a code on a page that was only opened", g.Person(t, claim.Email).Open(claim.Mail.Link()).OK().Code(), "")
		}
		g.Agent(t).AuthComplete(claim.ClaimToken, claim.Mail.Code()).OK()
	})
}

func TestMistypedCodeCanBeCorrected(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, email := g.Agent(t), harness.NewEmail()
	claim := agent.IdentityEmail(email).OK().Claim
	again := g.Person(t, email).Prove(claim.VerificationURI).Press(0, "user_code="+harness.OtherCode(claim.UserCode))
	agent.Poll(claim.Token).WantError(400, "authorization_pending")
	again.Press(0, "user_code= "+claim.UserCode[:3]+"-"+claim.UserCode[3:]).OK()
	agent.Poll(claim.Token).OK()
}

func TestAgentCannotApproveItsOwnClaim(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, accomplice := g.Agent(t), g.Person(t, harness.NewEmail())
		// The agent knows the forms from ceremonies for an address of its own.
		rehearsal := agent.IdentityEmail(accomplice.Email).OK().Claim
		forms := []harness.Form{
			accomplice.Prove(rehearsal.VerificationURI).Forms()[0],
			accomplice.Prove(rehearsal.Attempt.VerificationURI).Forms()[0],
			accomplice.Open(harness.StartMailedClaim(t, g).Mail.Link()).Forms()[0],
		}

		victim := harness.NewEmail()
		registered := agent.IdentityEmail(victim).OK()
		claim := registered.Claim
		sent := accomplice.Open(claim.VerificationURI).OK().Press(0).OK()
		want.NoText(t, "the page after sending", sent.HTML, harness.LinkToken(g.Mail.Next(t, victim).Link()))

		for _, held := range []string{
			claim.Token, registered.RegistrationID, claim.UserCode,
			harness.LinkToken(claim.VerificationURI), harness.LinkToken(claim.Attempt.VerificationURI),
		} {
			for _, form := range forms {
				form.Action, _, _ = strings.Cut(form.Action, "?")
				form.Values.Set("token", held)
				form.Values.Set("user_code", claim.UserCode)
				form.Values.Set("email", accomplice.Email)
				want.NoText(t, "the page", harness.PostAs(agent, form).Body, `id="code"`)
			}
			agent.AuthChallenge(held).WantError(410, "")
		}
		agent.AuthKitComplete(claim.Token, claim.UserCode).WantError(409, "claim_not_confirmed")
		agent.AuthComplete(claim.Token, claim.UserCode).WantError(401, "invalid_claim_token")
		agent.Poll(claim.Token).WantError(400, "authorization_pending")
		want.Equal(t, "mails to the agent's own address", g.Mail.Count(accomplice.Email), 2)
	})
}

func TestAnswersDoNotRevealAccounts(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, known := g.Agent(t), harness.NewEmail()
	agent.ClaimedKey(known)
	values := regexp.MustCompile(`: ?("[^"]*"|\d+)`)
	for _, start := range []func(string) harness.Reply{agent.AuthEmail, agent.IdentityEmail} {
		shape := func(email string) string { return values.ReplaceAllString(start(email).OK().Body, "") }
		want.Equal(t, "the answer's shape", shape(known), shape(harness.NewEmail()))
	}
}
