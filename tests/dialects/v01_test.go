package dialects

import (
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestV01AnonymousKeyGrowsInPlace(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		registered := agent.AuthAnonymous().OK()
		want.Equal(t, "registration_type", registered.RegistrationType, "anonymous")
		want.Equal(t, "credential_type", registered.CredentialType, "api_key")
		want.Equal(t, "credential_expires", registered.Member("credential_expires"), "null")
		want.Prefix(t, "credential", registered.Credential, "agk_")
		want.Set(t, "scopes", registered.Scopes.Granted, harness.ReadOnly)
		wantClaimOffer(t, registered, g.URL+"/agent/auth/claim")
		want.ReadOnly(t, agent, registered.Credential)
		agent.AuthComplete(registered.ClaimToken, "123456").WantError(400, "otp_not_generated")

		wantAttempt(t, agent.AuthClaim(registered.ClaimToken, email).OK(), registered.RegistrationID)
		want.ReadOnly(t, agent, registered.Credential)

		code := g.Mail.Next(t, email).Code()
		completed := agent.AuthComplete(registered.ClaimToken, code).OK()
		want.Equal(t, "registration_id", completed.RegistrationID, registered.RegistrationID)
		want.Equal(t, "status", completed.State, "claimed")
		want.Equal(t, "credential", completed.Member("credential"), "")
		want.ActsFor(t, agent, registered.Credential, email)

		agent.AuthComplete(registered.ClaimToken, code).WantError(409, "previously_claimed")
		agent.AuthClaim(registered.ClaimToken, harness.NewEmail()).WantError(409, "claimed_or_in_flight")
	})
}

// wantClaimOffer checks the members that let an agent be claimed.
func wantClaimOffer(t *testing.T, registered harness.Reply, claimURL string) {
	t.Helper()
	want.Prefix(t, "registration_id", registered.RegistrationID, "reg_")
	want.Equal(t, "claim_url", registered.ClaimURL, claimURL)
	want.Prefix(t, "claim_token", registered.ClaimToken, "clm_")
	want.Expiry(t, "claim_token_expires", registered.ClaimTokenExpires, 24*time.Hour)
	want.Set(t, "post_claim_scopes", registered.PostClaimScopes, harness.ReadWrite)
	want.NoStore(t, registered)
}

func wantAttempt(t *testing.T, started harness.Reply, registrationID string) {
	t.Helper()
	want.Equal(t, "registration_id", started.RegistrationID, registrationID)
	want.Equal(t, "status", started.State, "initiated")
	want.Prefix(t, "claim_attempt_id", started.ClaimAttemptID, "cla_")
	want.Expiry(t, "expires_at", started.ExpiresAt, 10*time.Minute)
}

func TestV01EmailStart(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		for requested, prefix := range map[string]string{"": "agt_", "access_token": "agt_", "api_key": "agk_"} {
			agent, email := g.Agent(t), harness.NewEmail()
			request := harness.JSON{"type": "identity_assertion", "assertion_type": "verified_email", "assertion": email}
			if requested != "" {
				request["requested_credential_type"] = requested
			}
			registered := agent.Post("/agent/auth", request).OK()
			want.Equal(t, "registration_type", registered.RegistrationType, "email-verification")
			want.Equal(t, "credential", registered.Member("credential"), "")
			wantClaimOffer(t, registered, g.URL+"/agent/auth/claim")
			agent.AuthClaim(registered.ClaimToken, harness.NewEmail()).WantError(400, "")

			completed := agent.AuthComplete(registered.ClaimToken, g.Mail.Next(t, email).Code()).OK()
			want.Prefix(t, "credential", completed.Credential, prefix)
			want.Set(t, "scopes", completed.Scopes.Granted, harness.ReadWrite)
			want.Equal(t, "credential_expires is null", completed.Member("credential_expires") == "null", requested == "api_key")
			want.NoStore(t, completed)
			want.ActsFor(t, agent, completed.Credential, email)
		}
	})
}

func TestV01CompletionYieldsOneCredential(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		claimToken := agent.AuthEmail(email).OK().ClaimToken
		code := g.Mail.Next(t, email).Code()
		counts := harness.AtOnce(t, 8, func() harness.Reply { return agent.AuthComplete(claimToken, code) })
		want.Equal(t, "completions", counts[200], 1)
		want.Equal(t, "conflicts", counts[409], 7)
	})
}

func TestV01RepeatedClaimSendsOneMail(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		claimToken := agent.AuthAnonymous().OK().ClaimToken
		first := agent.AuthClaim(claimToken, email).OK()
		again := agent.AuthClaim(claimToken, strings.ToUpper(email)).OK()
		want.Equal(t, "claim_attempt_id", again.ClaimAttemptID, first.ClaimAttemptID)
		agent.AuthComplete(claimToken, g.Mail.Next(t, email).Code()).OK()
		want.Equal(t, "mails", g.Mail.Count(email), 1)
	})
}

func TestV01LinkGivesAFreshCode(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		claimToken := agent.AuthEmail(email).OK().ClaimToken
		link := g.Mail.Next(t, email).Link()
		want.Prefix(t, "the first link", link, g.URL+"/agent/auth/claim/view?token=")

		code := g.Person(t, email).Open(link).OK().Press(0).OK().WantCode()
		want.ActsFor(t, agent, agent.AuthComplete(claimToken, code).OK().Credential, email)
		agent.AuthChallenge(harness.LinkToken(link)).WantError(409, "claim_completed")
	})
}

func TestV01RefusalEndsTheClaim(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		registered := agent.AuthAnonymous().OK()
		agent.AuthClaim(registered.ClaimToken, email).OK()
		mail := g.Mail.Next(t, email)
		g.Person(t, email).Open(mail.Link()).OK().Press(1).OK()

		agent.AuthComplete(registered.ClaimToken, mail.Code()).WantError(410, "claim_expired")
		agent.AuthClaim(registered.ClaimToken, email).WantError(410, "claim_expired")
		agent.AuthChallenge(harness.LinkToken(mail.Link())).WantError(410, "")
		want.ReadOnly(t, agent, registered.Credential)
	})
}

func TestV01UnsupportedCredentialType(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, idjag := g.Agent(t), g.IDJAG(harness.NewUser())
	for _, request := range []harness.JSON{
		{"type": "anonymous", "requested_credential_type": "access_token"},
		{"type": "identity_assertion", "assertion_type": harness.TypeIDJAG, "assertion": idjag, "requested_credential_type": "refresh_token"},
		{"type": "identity_assertion", "assertion_type": "verified_email", "assertion": harness.NewEmail(), "requested_credential_type": "cookie"},
	} {
		agent.Post("/agent/auth", request).WantError(400, "unsupported_credential_type")
	}
	agent.AuthIDJAG(idjag).OK()
}

func TestRotateOnClaim(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.Start(t, harness.Config{Store: store, Directive: harness.AllFlows + "rotate_on_claim"})
		agent, email := g.Agent(t), harness.NewEmail()
		registered := agent.AuthAnonymous().OK()
		want.Alive(t, agent, registered.Credential)
		agent.AuthClaim(registered.ClaimToken, email).OK()
		completed := agent.AuthComplete(registered.ClaimToken, g.Mail.Next(t, email).Code()).OK()
		want.Equal(t, "credential_type", completed.CredentialType, "api_key")
		want.Dead(t, agent, registered.Credential)
		want.ActsFor(t, agent, completed.Credential, email)
	})
}
