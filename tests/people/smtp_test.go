package people

import (
	"path/filepath"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestClaimMailSaysWhoAsksForWhat(t *testing.T) {
	t.Parallel()
	claim := harness.StartMailedClaim(t, harness.StandardSite.On(t, harness.Bolt))
	mail := claim.Mail
	want.Text(t, "From", mail.Header.Get("From"), "gateway@example.com")
	want.Text(t, "To", mail.Header.Get("To"), claim.Email)
	want.Text(t, "Subject", mail.Header.Get("Subject"), "Example Notes")
	want.Equal(t, "digits in the code", len(mail.Code()), 6)
	for _, part := range []string{mail.Text, mail.HTML} {
		want.Text(t, "the mail", part, "Example Notes", "api.write", mail.Code(), mail.Link())
		want.NoText(t, "the mail", part, claim.ClaimToken, claim.Credential)
	}
}

func TestMailOverTLSWithAPassword(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]harness.SMTPOptions{"STARTTLS": {StartTLS: true}, "implicit": {ImplicitTLS: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			options.Username, options.Password = "gateway", "correct horse"
			directive := func(password string) string {
				return "anonymous api.read\nmail smtp {$SMTP} {\nfrom gateway@example.com\nusername gateway\npassword " + password + "\n}"
			}
			g := harness.Start(t, harness.Config{
				SMTP: options, Env: []string{"MAIL_PASSWORD=correct horse"}, Directive: directive("{env.MAIL_PASSWORD}"),
			})
			want.Equal(t, "encrypted", harness.StartMailedClaim(t, g).Mail.Encrypted, true)
			want.NoText(t, "the log", g.Log(t), options.Password)

			g.Reload(t, harness.Config{Directive: directive("wrong")})
			agent := g.Agent(t)
			agent.AuthClaim(agent.AuthAnonymous().OK().ClaimToken, harness.NewEmail()).WantError(503, "temporarily_unavailable")
		})
	}
}

func TestMailFailureCanBeRetried(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.Start(t, harness.Config{Store: store, Directive: harness.AllFlows})
		agent, claimer, starter := g.Agent(t), harness.NewEmail(), harness.NewEmail()
		person := g.Person(t, harness.NewEmail())
		claimToken := agent.AuthAnonymous().OK().ClaimToken
		ceremony := agent.IdentityEmail(person.Email).OK().Claim

		g.Mail.SetMode(harness.RefuseMail)
		agent.AuthClaim(claimToken, claimer).WantError(503, "temporarily_unavailable")
		agent.AuthEmail(starter).WantError(503, "temporarily_unavailable")
		want.Equal(t, "the page's status", person.Open(ceremony.VerificationURI).OK().Press(0).Status, 503)

		g.Mail.SetMode(harness.AcceptMail)
		agent.AuthClaim(claimToken, claimer).OK()
		agent.AuthComplete(claimToken, g.Mail.Next(t, claimer).Code()).OK()
		agent.AuthComplete(agent.AuthEmail(starter).OK().ClaimToken, g.Mail.Next(t, starter).Code()).OK()
		person.Approve(ceremony.Ceremony)
		agent.Poll(ceremony.Token).OK()
	})
}

func TestMailToAFolder(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: "verified_email\nmail dir {$DIR}/mail"})
	email := harness.NewEmail()
	g.Agent(t).AuthEmail(email).OK()
	files, err := filepath.Glob(filepath.Join(g.Dir, "mail", "*.eml"))
	if err != nil || len(files) != 1 {
		t.Fatalf("want one .eml file, got %q (%v)", files, err)
	}
	want.Text(t, "the file", harness.ReadText(t, files[0]), email)
	want.Text(t, "the log", g.Log(t), files[0])
}
