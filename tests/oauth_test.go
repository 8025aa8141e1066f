package tests

import (
	"encoding/base64"
	"net/url"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

func TestTokenScopeNarrows(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent := g.Agent(t)
		assertion := agent.IdentityIDJAG(g.IDJAG(harness.NewUser())).OK().Assertion
		narrow := agent.Exchange(assertion, "scope=api.read")
		wantTokenAnswer(t, narrow, readOnly)
		wantReadOnly(t, agent, narrow.AccessToken)
		wantTokenAnswer(t, agent.Exchange(assertion), readWrite)

		anonymous := agent.IdentityAnonymous().OK().Assertion
		wantReadOnly(t, agent, agent.Token(anonymous, "scope=api.read api.write"))
		agent.Exchange(anonymous, "scope=api.write").WantError(400, "invalid_scope")
	})
}

func TestTokenWorksOnlyUnderItsResource(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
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
	agent := standardSite.On(t, harness.Bolt).Agent(t)
	for _, grant := range []string{"client_credentials", "authorization_code", "refresh_token", "password"} {
		agent.PostForm(tokenPath, "grant_type="+grant).WantError(400, "unsupported_grant_type")
	}
	agent.PostForm(tokenPath).WantError(400, "invalid_request")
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
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		assertion := agent.IdentityIDJAG(g.IDJAG(user)).OK().Assertion
		sibling := agent.Token(assertion)
		for _, token := range []string{agent.Token(assertion), agent.Verified(user).Credential, agent.AnonymousKey()} {
			wantAlive(t, agent, token)
			agent.Revoke(token).OK()
			wantDead(t, agent, token)
			agent.Revoke(token).OK()
		}
		agent.Revoke("agt_unknown").OK()
		agent.Revoke("a.b.c").OK()
		wantAlive(t, agent, sibling)
		wantAlive(t, agent, agent.Token(assertion))
	})
}

func TestRevokedKeyIsNotRevivedByAClaim(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, claim := g.Agent(t), startMailedClaim(t, g)
		agent.Revoke(claim.Credential).OK()
		agent.AuthComplete(claim.ClaimToken, claim.mail.Code())
		wantDead(t, agent, claim.Credential)
	})
}

func TestRevokingAnAssertionEndsItsTokens(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		sibling := agent.Token(agent.IdentityIDJAG(g.IDJAG(user)).OK().Assertion)
		for _, assertion := range []string{
			agent.IdentityIDJAG(g.IDJAG(user)).OK().Assertion,
			agent.IdentityAnonymous().OK().Assertion,
			agent.ClaimedByTyping(user.Email).Assertion,
		} {
			token := agent.Token(assertion)
			wantAlive(t, agent, token)
			agent.Revoke(assertion).OK()
			wantDead(t, agent, token)
			agent.Exchange(assertion).WantError(400, "invalid_grant")
		}
		wantAlive(t, agent, sibling)
	})
}

func basicCredentials(id, secret string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(url.QueryEscape(id)+":"+url.QueryEscape(secret)))
}

func TestClientBringsAnIDJAGToTheTokenEndpoint(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		idjag := g.IDJAG(user, forClient)
		byForm := exchangeAsClient(agent, idjag)
		wantTokenAnswer(t, byForm, readWrite)
		wantActsFor(t, agent, byForm.AccessToken, user.Email)
		exchangeAsClient(agent, idjag).WantError(400, "invalid_grant")

		byBasic := agent.With(basicCredentials(clientID, clientSecret)).Token(g.IDJAG(user, forClient), "scope=api.read")
		wantReadOnly(t, agent, byBasic)
		wantEqual(t, "the registration", wantAlive(t, agent, byBasic).Get("X-Agent-Registration"), agent.Verified(user).RegistrationID)

		bound := exchangeAsClient(agent, g.IDJAG(user, forClient), "resource="+g.URL+"/mcp").OK().AccessToken
		agent.API("GET", "/mcp", bound).Echo()
		wantDead(t, agent, bound)
	})
}

func TestClientMustAuthenticateAndBeNamed(t *testing.T) {
	t.Parallel()
	g := standardSite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	idjag := g.IDJAG(user, forClient)
	for _, fields := range [][]string{
		nil,
		{"client_id=" + clientID},
		{"client_id=" + clientID, "client_secret=wrong"},
		{"client_id=stranger", "client_secret=" + clientSecret},
		{"client_id=stranger", "client_secret="},
	} {
		agent.Exchange(idjag, fields...).WantError(401, "invalid_client")
	}
	refused := agent.With(basicCredentials(clientID, "wrong")).Exchange(idjag).WantError(401, "invalid_client")
	wantPrefix(t, "WWW-Authenticate", refused.Header.Get("WWW-Authenticate"), "Basic")

	exchangeAsClient(agent, g.IDJAG(user)).WantError(400, "invalid_grant")
	exchangeAsClient(agent, g.IDJAG(user, provider.Claim("client_id", "another-client"))).WantError(400, "invalid_grant")
	exchangeAsClient(agent, idjag).OK()
}

func TestTrustEmail(t *testing.T) {
	t.Parallel()
	g := policySite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	terse := provider.Without("email_verified", "auth_time")
	exchangeAsClient(agent, g.IDJAG(user, terse, forClient)).WantError(400, "invalid_grant")
	exchangeAsClient(agent, g.IDJAG(user, asTenant(g, "okta", provider.Claim("email_verified", false), forClient)...)).
		WantError(400, "invalid_grant")
	wantActsFor(t, agent, exchangeAsClient(agent, g.IDJAG(user, asTenant(g, "okta", terse, forClient)...)).OK().AccessToken, user.Email)
}
