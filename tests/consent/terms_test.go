package consent

import (
	"encoding/json"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// way is one of the ways in which a person approves an agent. It registers with
// the given members, has the person fill in fields, and returns a bearer token
// and the scopes that the agent was told it has.
type way func(t *testing.T, g *harness.Gateway, email string, members harness.JSON, fields ...string) (token string, told []string)

func register(t *testing.T, g *harness.Gateway, path string, members, more harness.JSON) harness.Reply {
	t.Helper()
	maps.Copy(more, members)
	return g.Agent(t).Post(path, more)
}

var ways = map[string]way{
	"v0.1 anonymous": func(t *testing.T, g *harness.Gateway, email string, members harness.JSON, fields ...string) (string, []string) {
		registered := register(t, g, "/agent/auth", members, harness.JSON{"type": "anonymous"}).OK()
		g.Agent(t).AuthClaim(registered.ClaimToken, email).OK()
		code := g.Person(t, email).OpenMail().Press(0, fields...).OK().WantCode()
		return registered.Credential, g.Agent(t).AuthComplete(registered.ClaimToken, code).OK().Scopes.Granted
	},
	"v0.1 by email": func(t *testing.T, g *harness.Gateway, email string, members harness.JSON, fields ...string) (string, []string) {
		registered := register(t, g, "/agent/auth", members, harness.JSON{"type": "identity_assertion", "assertion_type": "verified_email", "assertion": email}).OK()
		code := g.Person(t, email).OpenMail().Press(0, fields...).OK().WantCode()
		claimed := g.Agent(t).AuthComplete(registered.ClaimToken, code).OK()
		return claimed.Credential, claimed.Scopes.Granted
	},
	"v0.6": func(t *testing.T, g *harness.Gateway, email string, members harness.JSON, fields ...string) (string, []string) {
		claim := register(t, g, "/agent/identity", members, harness.JSON{"type": "service_auth", "login_hint": email}).OK().Claim
		return typeAndPoll(t, g, email, claim, fields...)
	},
	"authkit": func(t *testing.T, g *harness.Gateway, email string, members harness.JSON, fields ...string) (string, []string) {
		agent := g.Agent(t)
		claim := register(t, g, "/agent/identity", members, harness.JSON{"type": "service_auth", "login_hint": email}).OK().Claim
		code := g.Person(t, email).Prove(claim.Attempt.VerificationURI).Press(0, fields...).OK().WantCode()
		claimed := agent.AuthKitComplete(claim.Token, code).OK()
		return agent.Token(agent.Refresh(claimed.Identity.RefreshToken.Value).OK().Identity.Assertion), claimed.Scopes.Granted
	},
	"step-up": func(t *testing.T, g *harness.Gateway, email string, members harness.JSON, fields ...string) (string, []string) {
		idjag := func() string {
			return g.IDJAG(provider.User{Subject: email, Email: email}, harness.AsTenant(g, "all")...)
		}
		stepUp := register(t, g, "/agent/identity", members, harness.JSON{"type": "identity_assertion", "assertion_type": harness.TypeIDJAG, "assertion": idjag()})
		_, told := typeAndPoll(t, g, email, stepUp.WantError(401, "interaction_required").Claim, fields...)
		return g.Agent(t).AuthIDJAG(idjag()).OK().Credential, told
	},
}

func typeAndPoll(t *testing.T, g *harness.Gateway, email string, claim harness.Claim, fields ...string) (string, []string) {
	t.Helper()
	g.Person(t, email).Prove(claim.VerificationURI).Press(0, append(fields, "user_code="+claim.UserCode)...).OK()
	collected := g.Agent(t).Poll(claim.Token).OK()
	return collected.AccessToken, strings.Fields(collected.Scope)
}

func eachWay(t *testing.T, test func(*testing.T, *harness.Gateway, way)) {
	t.Parallel()
	harness.PolicySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		for name, approve := range ways {
			t.Run(name, func(t *testing.T) { test(t, g, approve) })
		}
	})
}

func wantHolds(t *testing.T, g *harness.Gateway, token string, told, scopes []string) {
	t.Helper()
	want.Set(t, "what the agent is told", told, scopes)
	want.Set(t, "what the upstream is told", strings.Fields(want.Alive(t, g.Agent(t), token).Get("X-Agent-Scopes")), scopes)
}

func TestAnAgentGetsNoMoreThanItAsksFor(t *testing.T) {
	eachWay(t, func(t *testing.T, g *harness.Gateway, approve way) {
		forged := []string{"scope=api.read", "scope=api.write", "scope=admin"}
		for _, asks := range []harness.JSON{{"scope": "api.read openid"}, {"scope": []string{"openid", "api.read"}}} {
			token, told := approve(t, g, harness.NewEmail(), asks, forged...)
			wantHolds(t, g, token, told, harness.ReadOnly)
		}
		token, told := approve(t, g, harness.NewEmail(), harness.JSON{"scope": "openid profile"})
		wantHolds(t, g, token, told, harness.ReadWrite)
	})
}

func TestAPersonGivesLessAndPicksAnEnd(t *testing.T) {
	eachWay(t, func(t *testing.T, g *harness.Gateway, approve way) {
		email, before := harness.NewEmail(), time.Now().Truncate(time.Second)
		token, told := approve(t, g, email, nil, "scope=api.read", "lifetime=1d")
		wantHolds(t, g, token, told, harness.ReadOnly)

		var listed struct {
			ExpiresAt time.Time `json:"expires_at"`
		}
		want.NoError(t, json.Unmarshal([]byte(g.Operator(t).Run("list", "--user", email, "--json")), &listed))
		if end := listed.ExpiresAt.Add(-24 * time.Hour); end.Before(before) || end.After(time.Now()) {
			t.Errorf("want an end a day after the approval, got %v", listed.ExpiresAt)
		}
		page := signInToConnections(t, g, email).Text()
		want.Text(t, "the connections page", page, "api.read", "Ends "+listed.ExpiresAt.Format("2 Jan 2006, 15:04 UTC"))
		want.NoText(t, "the connections page", page, "api.write")
	})
}

func TestAnIDJAGGetsNoMoreThanItsRequestAsksFor(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent := g.Agent(t)
	asking := func(path string) harness.Reply {
		return agent.Post(path, harness.JSON{
			"type": "identity_assertion", "assertion_type": harness.TypeIDJAG, "assertion": g.IDJAG(harness.NewUser()), "scope": "api.read",
		}).OK()
	}
	want.ReadOnly(t, agent, asking("/agent/auth").Credential)
	want.ReadOnly(t, agent, agent.Token(asking("/agent/identity").Assertion))
	for scope, wanted := range map[string][]string{"api.read openid": harness.ReadOnly, "openid": harness.ReadWrite} {
		granted := harness.ExchangeAsClient(agent, g.IDJAG(harness.NewUser(), harness.ForClient), "scope="+scope).OK()
		wantHolds(t, g, granted.AccessToken, strings.Fields(granted.Scope), wanted)
	}
	want.Text(t, "the error", agent.Post("/agent/auth", harness.JSON{"type": "anonymous", "scope": 7}).WantError(400, "invalid_request").Message, `"scope"`)
}

func TestAnAnonymousAgentMayAskOnlyForWhatAPersonGives(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, email := g.Agent(t), harness.NewEmail()
	key, told := ways["v0.1 anonymous"](t, g, email, harness.JSON{"scope": "api.write"})
	want.Set(t, "scopes", told, []string{"api.write"})
	agent.API("POST", "/things", key).OK()
	agent.API("GET", "/things", key).WantError(403, "insufficient_scope")

	registered := agent.Post("/agent/identity", harness.JSON{"type": "anonymous", "scope": "api.write"}).OK()
	want.Equal(t, "pre_claim_scopes", registered.Member("pre_claim_scopes"), "[]")
	agent.Exchange(registered.Assertion).WantError(400, "invalid_scope")
}

func TestAnApprovalThatCannotStandIsAskedAgainAsItWasFilledIn(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, email := g.Agent(t), harness.NewEmail()
	claim := agent.IdentityEmail(email).OK().Claim
	page, code := g.Person(t, email).Prove(claim.VerificationURI), "user_code="+claim.UserCode
	want.Equal(t, "an unknown lifetime", page.Press(0, code, "lifetime=100y").Status, 400)

	page = page.Press(0, code, "scope", "lifetime=1h")
	want.Text(t, "with nothing ticked", page.Text(), "Tick at least one")
	agent.Poll(claim.Token).WantError(400, "authorization_pending")

	page = page.Press(0, "user_code=1234567", "scope=api.read")
	want.Text(t, "with a wrong code", page.Text(), "Tries left: 4")
	page.Press(0, code).OK()
	collected := agent.Poll(claim.Token).OK()
	want.ReadOnly(t, agent, collected.AccessToken)
	want.Expiry(t, "the assertion", collected.AssertionExpires, time.Hour)
}

func TestAFreshCodeStandsForWhatThePersonChose(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, email := g.Agent(t), harness.NewEmail()
	registered, mail := agent.AuthEmail(email).OK(), g.Mail.Next(t, email)
	g.Person(t, email).Open(mail.Link()).Press(0, "scope=api.read").OK()
	code := agent.AuthChallenge(harness.LinkToken(mail.Link())).OK().Challenge
	want.ReadOnly(t, agent, agent.AuthComplete(registered.ClaimToken, code).OK().Credential)
}

func TestAWiderGrantWidensNoApproval(t *testing.T) {
	t.Parallel()
	site := func(grant string) harness.Config {
		return harness.Config{Directive: harness.AllFlows + harness.Tenant("all", "first_link confirm_all") + "grant " + grant}
	}
	g := harness.Start(t, site("api.read"))
	agent, tokens := g.Agent(t), []string{}
	for _, approve := range ways {
		token, _ := approve(t, g, harness.NewEmail(), nil)
		tokens = append(tokens, token)
	}
	email := harness.NewEmail()
	ways["step-up"](t, g, email, nil)
	user, tenant := provider.User{Subject: email, Email: email}, harness.AsTenant(g, "all")

	g.Reload(t, site("api.read api.write"))
	for _, token := range append(tokens, agent.Verified(user, tenant...).Credential) {
		want.ReadOnly(t, agent, token)
	}
	agent.AuthIDJAG(g.IDJAG(user, append(tenant, provider.Claim("scope", "api.write"))...)).WantError(400, "invalid_scope")
	agent.API("POST", "/things", agent.Verified(harness.NewUser()).Credential).OK()
}

func TestAnAttemptMayAskForLessThanItsRegistration(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, email := g.Agent(t), harness.NewEmail()
	registered := agent.AuthAnonymous().OK()
	agent.Post("/agent/auth/claim", harness.JSON{"claim_token": registered.ClaimToken, "email": email, "scope": "api.read"}).OK()
	agent.AuthComplete(registered.ClaimToken, g.Mail.Next(t, email).Code()).OK()
	want.ReadOnly(t, agent, registered.Credential)
	want.Text(t, "show", g.Operator(t).Run("show", registered.RegistrationID), "api_key, api.read")
}

func TestAskingForLessReplacesAMailedAttempt(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, email := g.Agent(t), harness.NewEmail()
	token := agent.AuthEmail(email).OK().ClaimToken
	g.Mail.Next(t, email)
	for range 2 {
		agent.Post("/agent/auth/claim", harness.JSON{"claim_token": token, "email": email, "scope": "api.read"}).OK()
	}
	want.Equal(t, "mails", g.Mail.Count(email), 2)
	want.ReadOnly(t, agent, agent.AuthComplete(token, g.Mail.Next(t, email).Code()).OK().Credential)
}

func TestLeavingOutTheTenantEscapesNoConsent(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, user, tenant := g.Agent(t), harness.NewUser(), provider.Claim("tenant", "acme")
	g.Operator(t).Run("revoke", agent.Verified(user, tenant).RegistrationID)
	typeAndPoll(t, g, user.Email, agent.IdentityIDJAG(g.IDJAG(user, tenant)).WantStatus(401).Claim, "scope=api.read")
	want.ReadOnly(t, agent, agent.Verified(user, tenant).Credential)
	agent.AuthIDJAG(g.IDJAG(user)).WantError(401, "interaction_required")
}
