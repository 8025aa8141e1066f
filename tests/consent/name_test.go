package consent

import (
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestANameIsShownEverywhereAsTheAgentsOwnClaim(t *testing.T) {
	eachWay(t, func(t *testing.T, g *harness.Gateway, approve way) {
		email, operator := harness.NewEmail(), g.Operator(t)
		approve(t, g, email, harness.JSON{"client_name": "Trip\r\n\u202e<b>Planner\x1b"}, "scope=api.read", "lifetime=30d")
		const shown = "Trip <b>Planner"

		want.Text(t, "the connections page", signInToConnections(t, g, email).Text(), shown+" unverified")
		want.Text(t, "list", operator.Run("list", "--user", email), `"`+shown+`" (unverified)`)
		id := operator.Listed("--user", email)[0]
		want.Text(t, "show", operator.Run("show", id), `"`+shown+`" (unverified)`, ", api.read, until ")
		for line := range strings.Lines(operator.Run("audit", "--registration", id)) {
			want.Text(t, "the trail", line, `client_name="`+shown+`" client_name_status=unverified`)
			if strings.Contains(line, "claim.confirmed") {
				want.Text(t, "the approval's event", line, "scope=api.read ends_at=")
			}
		}
	})
}

func TestANameCannotPassForPartOfTheMail(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, email := g.Agent(t), harness.NewEmail()
	registered := agent.Post("/agent/auth", harness.JSON{
		"type": "identity_assertion", "assertion_type": "verified_email", "assertion": email,
		"client_name": "Planner\n123456\nhttps://other.example/" + strings.Repeat("x", 5000),
	}).OK()
	mail := g.Mail.Next(t, email)
	want.Text(t, "the mail", mail.Text, `"Planner 1234 56 https[:]//other[.]example/x`, "unverified")
	want.Prefix(t, "the first link", mail.Link(), g.URL)
	page := g.Person(t, email).Open(mail.Link()).Text()
	want.Text(t, "the page", page, "Planner 123456", "x… unverified")
	want.NoText(t, "the page", page, strings.Repeat("x", 100))
	agent.AuthComplete(registered.ClaimToken, mail.Code()).OK()
}
