package consent

import (
	"fmt"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestStrangersCannotKeepAnOwnerFromALiveLink(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.Flows + fmt.Sprint("rate_limit mail_address 1 1h\nttl code ", harness.ShortLife)})
	owner := g.Person(t, harness.NewEmail())
	post := func(who harness.Person) { who.Open("/agent/connections").Press(0, "email="+owner.Email).OK() }
	post(g.Person(t, "stranger@example.com"))
	g.Mail.Next(t, owner.Email)
	time.Sleep(harness.ShortLife)

	post(owner)
	want.Text(t, "the page", owner.OpenMail().OK().Text(), "Your agents")
}

func TestALiveLinkIsNotMailedAgainPastTheLimit(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.Flows})
	owner := g.Person(t, harness.NewEmail())
	form := owner.Open("/agent/connections")
	for range 8 {
		form.Press(0, "email="+owner.Email).OK()
	}
	want.Equal(t, "mails", g.Mail.Count(owner.Email), 5)

	var page harness.Page
	for range 5 {
		page = owner.OpenMail().OK()
	}
	page.Press(0).OK() // signs out, which ends that link
	form.Press(0, "email="+owner.Email).OK()
	want.Text(t, "the page", owner.OpenMail().OK().Text(), "Your agents")
}

func TestStartsThatMailNothingCostTheAddressNothing(t *testing.T) {
	t.Parallel()
	agent, email := harness.Start(t, harness.Config{Directive: harness.Flows}).Agent(t), harness.NewEmail()
	anonymous := agent.IdentityAnonymous().OK()
	for range 6 {
		agent.IdentityEmail(email).OK()
		agent.IdentityClaim(anonymous.ClaimToken, email).OK()
	}
	want.ActsFor(t, agent, agent.ClaimedByTyping(email).AccessToken, email)
	agent.ClaimedKey(email)
}

func TestAnOwnerWhoseMailsAreUsedUpApprovesBySigningIn(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.Flows + "rate_limit mail_address 1 1h"})
	agent, owner, stranger := g.Agent(t), g.Person(t, harness.NewEmail()), g.Person(t, harness.NewEmail())
	agent.AuthEmail(owner.Email).OK()
	g.Mail.Next(t, owner.Email)
	claim := agent.IdentityEmail(owner.Email).OK().Claim

	pressAfterSigningIn := func(who harness.Person) harness.Page {
		first := who.Open(claim.VerificationURI).OK()
		limited := first.Press(0)
		want.Equal(t, "status", limited.Status, 429)
		who.Open(limited.Attributes("a", "href")[0]).Press(0, "email="+who.Email).OK()
		who.OpenMail().OK()
		return first.Press(0)
	}
	want.Equal(t, "status with another address's login", pressAfterSigningIn(stranger).Status, 429)
	pressAfterSigningIn(owner).OK().Press(0, "user_code="+claim.UserCode).OK()
	want.ActsFor(t, agent, agent.Poll(claim.Token).OK().AccessToken, owner.Email)
}

func TestAnOwnerGetsALinkWhenOthersHaveUsedUpWhatTheyShare(t *testing.T) {
	t.Parallel()
	for _, limit := range []string{"mail_ip", "mail"} {
		g := harness.Start(t, harness.Config{Directive: harness.Flows + "rate_limit " + limit + " 1 1h"})
		user, nobody := harness.NewUser(), harness.NewEmail()
		id, owner := g.Agent(t).Verified(user).RegistrationID, g.Person(t, user.Email)
		form := owner.Open("/agent/connections")
		form.Press(0, "email="+harness.NewEmail()).OK()

		want.Equal(t, "the answer", form.Press(0, "email="+nobody).HTML, form.Press(0, "email="+user.Email).HTML)
		want.Text(t, "the page", owner.OpenMail().OK().Text(), id)
		want.Equal(t, "mails to an address with no agents", g.Mail.Count(nobody), 0)
	}
}
