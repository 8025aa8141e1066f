package browser_test

import (
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/browser"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// prove goes from a verification_uri, through the mail, to the decision.
func prove(b *tab, g *harness.Gateway, verificationURI, email string) {
	b.t.Helper()
	b.Open(verificationURI)
	b.wantPage("prove", 200, "confirm that it is you")
	b.Press("Email me the link")
	b.wantPage("check-mail", 200, "Check your email")
	b.Open(g.Mail.Next(b.t, email).Link())
}

func TestTypedCodeCeremony(t *testing.T) {
	t.Parallel()
	withAndWithoutScript(t, func(t *testing.T, b *tab) {
		g := brandedSite.On(t, harness.Bolt)
		agent, email := g.Agent(t), harness.NewEmail()
		claim := agent.IdentityEmail(email).OK().Claim
		prove(b, g, claim.VerificationURI, email)
		b.wantPage("decide-typed", 200, email, "Read your notes", "Add and change your notes", "127.0.0.1")

		b.Submit("user_code", harness.OtherCode(claim.UserCode))
		b.wantPage("wrong-code", 400, "That code is wrong", "Tries left: 4")
		agent.Poll(claim.Token).WantError(400, "authorization_pending")

		b.Submit("user_code", claim.UserCode)
		b.wantPage("done", 200, "The agent is connected")
		want.ActsFor(t, agent, agent.Poll(claim.Token).OK().AccessToken, email)

		b.Press("see and revoke your agents")
		b.wantPage("sign-in", 200, "See the agents that act for you")
	})
}

func TestReadBackCeremony(t *testing.T) {
	t.Parallel()
	withAndWithoutScript(t, func(t *testing.T, b *tab) {
		g := brandedSite.On(t, harness.Bolt)
		agent, email := g.Agent(t), harness.NewEmail()
		claim := agent.IdentityEmail(email).OK().Claim
		prove(b, g, claim.Attempt.VerificationURI, email)
		b.wantPage("decide-read-back", 200, email, "Read your notes")

		b.Press("Approve and show the code")
		b.wantPage("code", 200, "Give this code to your agent")
		identity := agent.AuthKitComplete(claim.Token, b.shownCode()).OK().Identity
		want.ActsFor(t, agent, agent.Token(identity.Assertion), email)
	})
}

func TestMailedLinkShowsAFreshCode(t *testing.T) {
	t.Parallel()
	withAndWithoutScript(t, func(t *testing.T, b *tab) {
		g := brandedSite.On(t, harness.Bolt)
		agent, email := g.Agent(t), harness.NewEmail()
		registered := agent.AuthEmail(email).OK()
		link := g.Mail.Next(t, email).Link()
		b.Open(link)
		b.wantPage("decide-v0.1", 200, email, "Read your notes")

		b.Press("Approve and show the code")
		b.wantPage("code", 200, "Give this code to your agent")
		want.ActsFor(t, agent, agent.AuthComplete(registered.ClaimToken, b.shownCode()).OK().Credential, email)

		b.Open(link)
		b.wantPage("already-approved", 409, "already approved")
	})
}

func TestRefusalNeedsNoCode(t *testing.T) {
	t.Parallel()
	withAndWithoutScript(t, func(t *testing.T, b *tab) {
		g := brandedSite.On(t, harness.Bolt)
		agent, email := g.Agent(t), harness.NewEmail()
		claim := agent.IdentityEmail(email).OK().Claim
		prove(b, g, claim.VerificationURI, email)
		b.Press("Refuse")
		b.wantPage("refused", 200, "You refused the request")
		agent.Poll(claim.Token).WantError(400, "access_denied")
	})
}

func TestExpiredLink(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	g := harness.Start(t, harness.Config{Directive: branded + "ttl code 1s"})
	claim := g.Agent(t).IdentityEmail(harness.NewEmail()).OK().Claim
	time.Sleep(time.Until(claim.Attempt.ExpiresAt.Add(time.Second))) // that time is rounded to seconds
	b.Open(claim.VerificationURI)
	b.wantPage("expired", 410, "This link has expired")

	b.Open(claim.VerificationURI[:len(claim.VerificationURI)-5])
	b.wantPage("broken-link", 410, "This link no longer works")
}

func TestAPersonUnticksAScopeAndPicksAnEnd(t *testing.T) {
	t.Parallel()
	withAndWithoutScript(t, func(t *testing.T, b *tab) {
		g := brandedSite.On(t, harness.Bolt)
		agent, email := g.Agent(t), harness.NewEmail()
		claim := agent.Post("/agent/identity", harness.JSON{"type": "service_auth", "login_hint": email, "client_name": "Trip Planner"}).OK().Claim
		prove(b, g, claim.VerificationURI, email)
		b.wantPage("decide-named", 200, "Trip Planner unverified")
		b.toggle("Read your notes")
		b.toggle("Add and change your notes")
		b.Do(chromedp.SendKeys(chromedp.CSS("select"), "For 1 h"))
		b.Submit("user_code", claim.UserCode)
		b.wantPage("nothing-ticked", 400, "Tick at least one")

		b.toggle("Read your notes")
		b.Submit("user_code", claim.UserCode)
		collected := agent.Poll(claim.Token).OK()
		want.ReadOnly(t, agent, collected.AccessToken)
		if left := time.Until(collected.AssertionExpires); left > time.Hour {
			t.Errorf("want an end within the hour, got one in %v", left)
		}
		agent.ClaimedKey(email)
		signIn(b, g, email)
		b.wantPage("connections-named", 200, "Trip Planner unverified", collected.AssertionExpires.Format("2 Jan 2006, 15:04"), "When you revoke it")
	})
}

func TestApprovalWorksUnderASiteWideReferrerPolicy(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	g := harness.Start(t, harness.Config{Directive: branded, Site: "header {\n -Server\n Referrer-Policy no-referrer\n}"})
	agent, email := g.Agent(t), harness.NewEmail()
	claim := agent.IdentityEmail(email).OK().Claim
	prove(b, g, claim.VerificationURI, email)
	// As a browser that heeds only the header would post.
	browser.Evaluate[string](b.Tab, "document.querySelector('meta[name=referrer]').content = 'no-referrer'")
	b.Submit("user_code", claim.UserCode)
	b.wantPage("done", 200, "The agent is connected")
	want.ActsFor(t, agent, agent.Poll(claim.Token).OK().AccessToken, email)
}
