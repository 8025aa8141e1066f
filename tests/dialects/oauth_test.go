package dialects

import (
	"encoding/base64"
	"net/url"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestTokenScopeNarrows(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent := g.Agent(t)
		assertion := agent.IdentityIDJAG(g.IDJAG(harness.NewUser())).OK().Assertion
		narrow := agent.Exchange(assertion, "scope=api.read")
		want.TokenAnswer(t, narrow, harness.ReadOnly)
		want.ReadOnly(t, agent, narrow.AccessToken)
		want.TokenAnswer(t, agent.Exchange(assertion), harness.ReadWrite)

		anonymous := agent.IdentityAnonymous().OK().Assertion
		want.ReadOnly(t, agent, agent.Token(anonymous, "scope=api.read api.write"))
		agent.Exchange(anonymous, "scope=api.write").WantError(400, "invalid_scope")
	})
}

func TestTokenWorksOnlyUnderItsResource(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent := g.Agent(t)
		assertion := agent.IdentityAnonymous().OK().Assertion
		bound, root := agent.Token(assertion, "resource="+g.URL+"/mcp"), agent.Token(assertion, "resource="+g.URL)
		for _, path := range []string{"/mcp", "/mcp/tools"} {
			agent.API("GET", path, bound).Echo()
			agent.API("GET", path, root).Echo()
		}
		for _, path := range []string{"/", "/things", "/mcpx", "/things?/mcp"} {
			agent.API("GET", path, bound).WantError(401, "")
			agent.API("GET", path, root).Echo()
		}
		for _, foreign := range []string{"https://other.example", g.URL + "/things", g.URL + "0", "/mcp"} {
			agent.Exchange(assertion, "resource="+foreign).WantError(400, "invalid_target")
		}
	})
}

func TestTokenEndpointErrors(t *testing.T) {
	t.Parallel()
	agent := harness.StandardSite.On(t, harness.Bolt).Agent(t)
	for _, grant := range []string{"client_credentials", "authorization_code", "refresh_token", "password"} {
		agent.PostForm(harness.TokenPath, "grant_type="+grant).WantError(400, "unsupported_grant_type")
	}
	agent.PostForm(harness.TokenPath).WantError(400, "invalid_request")
	agent.Exchange("").WantError(400, "invalid_request")
	agent.Poll("").WantError(400, "invalid_request")
	agent.Revoke("").WantError(400, "invalid_request")
	agent.Exchange("nonsense").WantError(400, "invalid_grant")
	agent.Poll("clm_unknown").WantError(400, "expired_token")

	ours, theirs := strings.Split(agent.IdentityAnonymous().OK().Assertion, "."), strings.Split(agent.IdentityAnonymous().OK().Assertion, ".")
	agent.Exchange(ours[0]+"."+theirs[1]+"."+ours[2]).WantError(400, "invalid_grant")
	agent.Exchange(ours[0]+"."+ours[1]+".").WantError(400, "invalid_grant")
}

func TestRevokeEndsOneCredential(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		assertion := agent.IdentityIDJAG(g.IDJAG(user)).OK().Assertion
		sibling := agent.Token(assertion)
		for _, token := range []string{agent.Token(assertion), agent.Verified(user).Credential, agent.AnonymousKey()} {
			want.Alive(t, agent, token)
			agent.Revoke(token).OK()
			want.Dead(t, agent, token)
			agent.Revoke(token).OK()
		}
		agent.Revoke("agt_unknown").OK()
		agent.Revoke("a.b.c").OK()
		want.Alive(t, agent, sibling)
		want.Alive(t, agent, agent.Token(assertion))
	})
}

func TestRevokedKeyIsNotRevivedByAClaim(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, claim := g.Agent(t), harness.StartMailedClaim(t, g)
		agent.Revoke(claim.Credential).OK()
		agent.AuthComplete(claim.ClaimToken, claim.Mail.Code())
		want.Dead(t, agent, claim.Credential)
	})
}

func TestRevokingAnAssertionEndsItsTokens(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		sibling := agent.Token(agent.IdentityIDJAG(g.IDJAG(user)).OK().Assertion)
		for _, assertion := range []string{
			agent.IdentityIDJAG(g.IDJAG(user)).OK().Assertion,
			agent.IdentityAnonymous().OK().Assertion,
			agent.ClaimedByTyping(user.Email).Assertion,
		} {
			token := agent.Token(assertion)
			want.Alive(t, agent, token)
			agent.Revoke(assertion).OK()
			want.Dead(t, agent, token)
			agent.Exchange(assertion).WantError(400, "invalid_grant")
		}
		want.Alive(t, agent, sibling)
	})
}

func basicCredentials(id, secret string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(url.QueryEscape(id)+":"+url.QueryEscape(secret)))
}

func TestClientBringsAnIDJAGToTheTokenEndpoint(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		idjag := g.IDJAG(user, harness.ForClient)
		byForm := harness.ExchangeAsClient(agent, idjag)
		want.TokenAnswer(t, byForm, harness.ReadWrite)
		want.ActsFor(t, agent, byForm.AccessToken, user.Email)
		harness.ExchangeAsClient(agent, idjag).WantError(400, "invalid_grant")

		byBasic := agent.With(basicCredentials(harness.ClientID, harness.ClientSecret)).Token(g.IDJAG(user, harness.ForClient), "scope=api.read")
		want.ReadOnly(t, agent, byBasic)
		want.Equal(t, "the registration", want.Alive(t, agent, byBasic).Get("X-Agent-Registration"), agent.Verified(user).RegistrationID)

		bound := harness.ExchangeAsClient(agent, g.IDJAG(user, harness.ForClient), "resource="+g.URL+"/mcp").OK().AccessToken
		agent.API("GET", "/mcp", bound).Echo()
		want.Dead(t, agent, bound)
	})
}

func TestClientMustAuthenticateAndBeNamed(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	idjag := g.IDJAG(user, harness.ForClient)
	for _, fields := range [][]string{
		nil,
		{"client_id=" + harness.ClientID},
		{"client_id=" + harness.ClientID, "client_secret=wrong"},
		{"client_id=stranger", "client_secret=" + harness.ClientSecret},
		{"client_id=stranger", "client_secret="},
	} {
		agent.Exchange(idjag, fields...).WantError(401, "invalid_client")
	}
	refused := agent.With(basicCredentials(harness.ClientID, "wrong")).Exchange(idjag).WantError(401, "invalid_client")
	want.Prefix(t, "WWW-Authenticate", refused.Header.Get("WWW-Authenticate"), "Basic")

	harness.ExchangeAsClient(agent, g.IDJAG(user)).WantError(400, "invalid_grant")
	harness.ExchangeAsClient(agent, g.IDJAG(user, provider.Claim("client_id", "another-client"))).WantError(400, "invalid_grant")
	harness.ExchangeAsClient(agent, idjag).OK()
}

func TestTrustEmail(t *testing.T) {
	t.Parallel()
	g := harness.PolicySite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	terse := provider.Without("email_verified", "auth_time")
	harness.ExchangeAsClient(agent, g.IDJAG(user, terse, harness.ForClient)).WantError(400, "invalid_grant")
	harness.ExchangeAsClient(agent, g.IDJAG(user, harness.AsTenant(g, "okta", provider.Claim("email_verified", false), harness.ForClient)...)).
		WantError(400, "invalid_grant")
	want.ActsFor(t, agent, harness.ExchangeAsClient(agent, g.IDJAG(user, harness.AsTenant(g, "okta", terse, harness.ForClient)...)).OK().AccessToken, user.Email)
}
