package harness

import (
	"testing"
)

// MailedClaim is an anonymous v0.1 agent whose code is in the mail.
type MailedClaim struct {
	Reply
	Email string
	Mail  Message
}

// StartMailedClaim registers an agent, and has a new address claim it.
func StartMailedClaim(t testing.TB, g *Gateway) MailedClaim {
	t.Helper()
	claim := MailedClaim{Reply: g.Agent(t).AuthAnonymous().OK(), Email: NewEmail()}
	g.Agent(t).AuthClaim(claim.ClaimToken, claim.Email).OK()
	claim.Mail = g.Mail.Next(t, claim.Email)
	return claim
}

// OtherCode returns a well-formed code that is not the given one.
func OtherCode(code string) string {
	if code == "111111" {
		return "222222"
	}
	return "111111"
}
