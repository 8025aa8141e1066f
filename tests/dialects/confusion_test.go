package dialects

import (
	"fmt"
	"maps"
	"net/url"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// Each test here guards against a fault that another server has shipped in
// handling tokens, addresses or files.

// Pomerium CVE-2024-47616.
func TestOneKindOfJWTIsNotTakenForAnother(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	token := agent.Verified(user).Credential
	// Each has the claims of every kind, so that only typ tells them apart.
	events := provider.Claim("events", provider.Object{provider.RevokedEvent: provider.Object{}})
	typed := func(typ string) string { return g.IDJAG(user, events, provider.Header("typ", typ)) }
	for _, typ := range []string{"logout+jwt", "secevent+jwt", "at+jwt"} {
		agent.AuthIDJAG(typed(typ)).WantError(400, "invalid_request")
	}
	for _, typ := range []string{"oauth-id-jag+jwt", "secevent+jwt"} {
		agent.Logout(typed(typ)).WantError(400, "invalid_request")
	}
	for _, typ := range []string{"oauth-id-jag+jwt", "logout+jwt"} {
		want.EventRefused(t, agent.Notify(typed(typ)), "invalid_request")
	}
	want.Alive(t, agent, token)
}

// oauth2-proxy CVE-2026-40574, Authelia CVE-2025-24806.
func TestAddressSpellingEscapesNoRuleOrLimit(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.Flows + "email_domains example.com\nrate_limit mail_address 2 1h"})
	agent := g.Agent(t)
	for _, email := range []string{
		"ada@other.example@example.com", "ada@example.com@other.example", `"ada@other.example"@example.com`,
		"ada@other.example,b@example.com", "Ada <ada@example.com>", "ada@example.com\r\nBcc: b", "\u212Aim@example.com",
	} {
		agent.AuthEmail(email).WantError(400, "")
		agent.IdentityEmail(email).WantError(400, "invalid_login_hint")
		agent.AuthIDJAG(g.IDJAG(provider.User{Subject: "odd", Email: email})).WantError(400, "")
	}
	agent.AuthEmail("ada@example.com").OK()
	agent.AuthEmail("Ada@Example.COM").OK()
	agent.AuthEmail(" ADA@EXAMPLE.COM ").WantError(429, "rate_limited")
	want.Equal(t, "mails", g.Mail.Count("ada@example.com"), 2)
}

// oauth2-proxy CVE-2021-21291.
func TestNoRedirectTargetComesFromTheRequest(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	foreign := "http://" + g.Upstream.Addr + "/elsewhere"
	targets := url.Values{}
	for _, name := range []string{"return_to", "redirect_uri", "redirect", "next", "rd"} {
		targets.Set(name, foreign)
	}
	agent, person := g.Agent(t).With("Referer: "+foreign), g.Person(t, harness.NewEmail())
	claim := agent.IdentityEmail(person.Email).OK().Claim
	replies := []harness.Reply{
		agent.Get(claim.VerificationURI + "&" + targets.Encode()).OK(),
		agent.Get(harness.FetchServerMetadata(t, g).AuthorizationEndpoint + "?client_id=" + harness.ClientID + "&" + targets.Encode()),
	}
	form := person.Prove(claim.VerificationURI).Forms()[0]
	form.Values.Set("user_code", claim.UserCode)
	maps.Copy(form.Values, targets)
	for _, reply := range append(replies, harness.PostAs(agent, form)) {
		want.NoText(t, "the answer", fmt.Sprint(reply.Header)+reply.Body, "elsewhere")
	}
	agent.Poll(claim.Token).OK()
}

// Caddy CVE-2026-27586.
func TestUnreadableFileFailsClosed(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows, Files: map[string]string{"empty": ""}})
	for _, line := range []string{
		"client mcp {file.{$DIR}/missing}", "client mcp {file.{$DIR}/empty}", "client mcp {env.AGENT_AUTH_TEST_UNSET}",
		"users file {$DIR}/missing", "auth_md {$DIR}/missing",
	} {
		if g.TryReload(t, harness.Config{Directive: harness.AllFlows + line}) == nil {
			t.Errorf("%q was accepted", line)
		}
	}
	g.Agent(t).Get("/things").WantError(401, "")
}

// workos/auth.md pull request 21.
func TestNoAssertionOrClaimTokenOutlivesRevocation(t *testing.T) {
	t.Parallel()
	harness.PolicySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, approved, undecided := g.Agent(t), harness.NewUser(), harness.NewUser()
		unpolled := want.StepUp(t, g, "all", approved).Claim
		g.Person(t, approved.Email).Approve(unpolled.Ceremony)
		assertion := agent.IdentityIDJAG(g.IDJAG(approved, harness.AsTenant(g, "all")...)).OK().Assertion
		pending := want.StepUp(t, g, "all", undecided).Claim
		decision := g.Person(t, undecided.Email).Prove(pending.VerificationURI)

		for _, user := range []provider.User{approved, undecided} {
			agent.Notify(g.Provider.Event(g.URL, user, harness.AsTenant(g, "all")...)).WantStatus(202)
			agent.IdentityIDJAG(g.IDJAG(user, harness.AsTenant(g, "all", harness.AfterRevocation)...))
		}
		decision.Press(0, "user_code="+pending.UserCode)
		agent.Exchange(assertion).WantError(400, "invalid_grant")
		agent.Poll(unpolled.Token).WantError(400, "expired_token")
		agent.Poll(pending.Token).WantError(400, "expired_token")
		want.Equal(t, "status class of a new attempt", agent.IdentityClaim(pending.Token, undecided.Email).Status/100, 4)
	})
}

// stella/stella pull request 782.
func TestVerifiedPhoneDoesNotVouchForAnEmail(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, victim := g.Agent(t), harness.NewUser()
		victimID := want.Alive(t, agent, agent.ClaimedKey(victim.Email).Credential).Get("X-Agent-User-Id")
		token := agent.Verified(victim, harness.WithPhone(harness.NewPhone(), provider.Claim("email_verified", false))...).Credential
		want.NoText(t, "what the upstream got", agent.API("GET", "/things", token).OK().Body, victimID, victim.Email)
	})
}

// JanssenProject/jans pull request 14178, cloudflare/workers-oauth-provider 268.
func TestAudienceIsMatchedWholeAndAlone(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	agent.AuthIDJAG(g.IDJAG(user, provider.Claim("aud", []string{g.URL, "https://other.example"}))).WantError(400, "invalid_audience")
	for _, audience := range []string{g.URL + ".other.example", g.URL + "@other.example", g.URL + "/mcpx", g.URL + "/mcp/tools", g.URL[:len(g.URL)-1]} {
		change := provider.Claim("aud", audience)
		agent.AuthIDJAG(g.IDJAG(user, change)).WantError(400, "invalid_audience")
		agent.Logout(g.Provider.Logout(g.URL, user, change)).WantError(400, "invalid_audience")
	}
}
