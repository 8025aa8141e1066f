package providers

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestIDJAGYieldsACredential(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		first := agent.Verified(user)
		want.Equal(t, "default credential_type", first.CredentialType, "access_token")
		want.Prefix(t, "registration_id", first.RegistrationID, "reg_")

		for credentialType, prefix := range map[string]string{"access_token": "agt_", "api_key": "agk_"} {
			reply := agent.Post("/agent/auth", harness.JSON{
				"type": "identity_assertion", "assertion_type": harness.TypeIDJAG, "assertion": g.IDJAG(user),
				"requested_credential_type": credentialType,
			}).OK()
			want.Equal(t, "registration_id", reply.RegistrationID, first.RegistrationID)
			want.Equal(t, "registration_type", reply.RegistrationType, "agent-provider")
			want.Equal(t, "credential_type", reply.CredentialType, credentialType)
			want.Prefix(t, "credential", reply.Credential, prefix)
			want.Expiry(t, "credential_expires", reply.CredentialExpires, time.Hour)
			want.Set(t, "scopes", reply.Scopes.Granted, harness.ReadWrite)
			want.NoText(t, "the answer", reply.Body, "refresh", "claim_token")
			want.NoStore(t, reply)
			want.ActsFor(t, agent, reply.Credential, user.Email)
		}
	})
}

// idjagCase is a row of the verification table. No code means it is accepted.
type idjagCase struct {
	name    string
	code    string
	changes []provider.Change
}

func idjagCases(g *harness.Gateway) []idjagCase {
	claim, at, without, header := provider.Claim, provider.At, provider.Without, provider.Header
	row := func(name, code string, changes ...provider.Change) idjagCase { return idjagCase{name, code, changes} }
	return []idjagCase{
		row("unchanged", ""),
		row("no typ", "invalid_request", header("typ", nil)),
		row("typ JWT", "invalid_request", header("typ", "JWT")),
		row("crit", "invalid_request", header("crit", []string{"exp"})),
		row("cnf", "invalid_request", claim("cnf", provider.Object{"jkt": "thumbprint"})),
		row("authorization_details", "invalid_request", claim("authorization_details", []provider.Object{{"type": "notes", "actions": []string{"read"}}})),
		row("tenant a number", "invalid_request", claim("tenant", 7)),
		row("no sub", "invalid_request", without("sub")),
		row("empty sub", "invalid_request", claim("sub", "")),
		row("sub a number", "invalid_request", claim("sub", 7)),
		row("no jti", "invalid_request", without("jti")),
		row("jti of 257 bytes", "invalid_request", claim("jti", strings.Repeat("j", 257))),
		row("no iat", "invalid_request", without("iat")),
		row("no exp", "invalid_request", without("exp")),
		row("iat ahead within the skew", "", at("iat", 50*time.Second)),
		row("iat too far ahead", "invalid_request", at("iat", 2*time.Minute)),
		row("nbf ahead within the skew", "", at("nbf", 50*time.Second)),
		row("nbf too far ahead", "invalid_request", at("nbf", 2*time.Minute)),
		row("lifetime just under an hour", "", at("exp", 59*time.Minute)),
		row("lifetime over an hour", "invalid_request", at("iat", -30*time.Minute), at("exp", 31*time.Minute)),

		row("iss with a slash", "invalid_issuer", claim("iss", g.Provider.Issuer+"/")),
		row("iss in capitals", "invalid_issuer", claim("iss", strings.ToUpper(g.Provider.Issuer))),

		row("another key under our kid", "invalid_signature",
			provider.SignedBy(provider.NewKey("ES256")), header("kid", g.Provider.Keys()[0].ID())),
		row("an unpublished key", "invalid_signature", provider.SignedBy(provider.NewKey("ES256"))),
		row("no kid", "", header("kid", nil)),

		row("aud with a slash", "", claim("aud", g.URL+"/")),
		row("aud a resource", "", claim("aud", g.URL+"/mcp")),
		row("aud an array of one", "", claim("aud", []string{g.URL})),
		row("aud with two slashes", "invalid_audience", claim("aud", g.URL+"//")),
		row("aud foreign", "invalid_audience", claim("aud", "https://other.example")),
		row("aud ours and foreign", "invalid_audience", claim("aud", []string{g.URL, "https://other.example"})),
		row("aud an empty array", "invalid_audience", claim("aud", []string{})),
		row("no aud", "invalid_audience", without("aud")),
		row("resource ours", "", claim("resource", g.URL+"/mcp")),
		row("resource foreign", "invalid_audience", claim("resource", "https://other.example")),

		row("exp past within the skew", "", at("iat", -time.Minute), at("exp", -5*time.Second)),
		row("exp past", "expired", at("iat", -5*time.Minute), at("exp", -2*time.Minute)),

		row("email unverified", "missing_verified_email", claim("email_verified", false)),
		row("email_verified the string true", "", claim("email_verified", "true")),
		row("email_verified the string false", "missing_verified_email", claim("email_verified", "false")),
		row("no email_verified", "missing_verified_email", without("email_verified")),
		row("no email", "missing_verified_email", without("email")),
		row("phone unverified", "missing_verified_email", without("email"), claim("phone_number", "+15555550100")),
	}
}

func TestIDJAGVerification(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	for _, c := range idjagCases(g) {
		t.Run(c.name, func(t *testing.T) {
			agent, user := g.Agent(t), harness.NewUser()
			launch := agent.AuthIDJAG(g.IDJAG(user, c.changes...))
			current := agent.IdentityIDJAG(g.IDJAG(user, c.changes...))
			enterprise := harness.ExchangeAsClient(agent, g.IDJAG(user, append(c.changes, harness.ForClient)...))
			if c.code == "" {
				want.Equal(t, "registration_id", current.OK().RegistrationID, launch.OK().RegistrationID)
				enterprise.OK()
				return
			}
			launch.WantError(400, c.code)
			current.WantError(400, c.code)
			enterprise.WantError(400, "invalid_grant")
		})
	}
}

func TestIDJAGMustBeACompactSignedToken(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	valid := g.IDJAG(user)
	parts := strings.Split(valid, ".")
	for _, token := range []string{
		"not a token", "a.b.c", "..", parts[0] + "." + parts[1], valid + ".extra",
		fmt.Sprintf(`{"protected":%q,"payload":%q,"signature":%q}`, parts[0], parts[1], parts[2]),
	} {
		agent.AuthIDJAG(token).WantError(400, "invalid_request")
	}
	otherPayload := strings.Split(g.IDJAG(harness.NewUser()), ".")[1]
	agent.AuthIDJAG(parts[0]+"."+otherPayload+"."+parts[2]).WantError(400, "invalid_signature")
	agent.AuthIDJAG(g.IDJAG(user, provider.SignedBy(provider.NewKey("none")), provider.Header("kid", nil))).WantError(400, "")
	agent.AuthIDJAG(g.IDJAG(user, provider.Claim("exp", 0))).WantError(400, "")
	agent.AuthIDJAG(valid).OK()
}

func TestIDJAGFromAStrangerFetchesNothing(t *testing.T) {
	t.Parallel()
	g, stranger := harness.StandardSite.On(t, harness.Bolt), provider.Start(t)
	agent, user := g.Agent(t), harness.NewUser()
	agent.AuthIDJAG(stranger.IDJAG(g.URL, user)).WantError(400, "invalid_issuer")

	key := stranger.Keys()[0]
	agent.AuthIDJAG(g.IDJAG(user, provider.SignedBy(key),
		provider.Header("jku", stranger.Issuer+provider.JWKSPath), provider.Header("jwk", key.JWK),
	)).WantError(400, "invalid_signature")
	agent.AuthIDJAG(g.IDJAG(user, provider.Claim("client_id", stranger.Issuer+provider.ClientPath))).
		WantError(400, "invalid_client_id")
	want.Equal(t, "requests to the stranger", stranger.Fetches("/"), 0)
}

func TestIDJAGClientID(t *testing.T) {
	t.Parallel()
	g := harness.PolicySite.On(t, harness.Bolt)
	issuer := g.Provider.Issuer
	g.Provider.Handle("/foreign-keys.json", provider.Document(provider.Object{
		"client_id": issuer + "/foreign-keys.json", "jwks_uri": issuer + "/other-keys.json",
	}))
	agent, user := g.Agent(t), harness.NewUser()
	agent.Verified(user, provider.Claim("client_id", issuer+provider.ClientPath))
	agent.Verified(user, harness.AsTenant(g, "listed", provider.Claim("client_id", "desktop-agent"))...)
	for _, id := range []string{"desktop-agent", harness.ClientID, "", issuer + "/missing.json", issuer + "/foreign-keys.json"} {
		agent.AuthIDJAG(g.IDJAG(user, provider.Claim("client_id", id))).WantError(400, "invalid_client_id")
		agent.IdentityIDJAG(g.IDJAG(user, provider.Claim("client_id", id))).WantError(400, "invalid_client_id")
	}
	agent.AuthIDJAG(g.IDJAG(user, provider.Without("client_id"))).WantError(400, "invalid_client_id")
}

func TestIDJAGRequiredAMR(t *testing.T) {
	t.Parallel()
	g := harness.PolicySite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	for _, amr := range []provider.Change{provider.Without("amr"), provider.Claim("amr", []string{"pwd"})} {
		agent.AuthIDJAG(g.IDJAG(user, harness.AsTenant(g, "mfa", amr)...)).WantError(400, "insufficient_user_authentication")
	}
	agent.Verified(user, harness.AsTenant(g, "mfa", provider.Claim("amr", []string{"mfa", "otp", "pwd"}))...)
}

func TestIDJAGScopeOnlyNarrows(t *testing.T) {
	t.Parallel()
	harness.PolicySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		narrow := agent.Verified(user, provider.Claim("scope", "api.read admin"))
		want.Set(t, "scopes", narrow.Scopes.Granted, harness.ReadOnly)
		narrowAssertion := agent.IdentityIDJAG(g.IDJAG(user, provider.Claim("scope", "api.read"))).OK().Assertion

		want.ActsFor(t, agent, agent.Verified(user).Credential, user.Email)
		want.ReadOnly(t, agent, narrow.Credential)
		want.ReadOnly(t, agent, agent.Token(narrowAssertion))

		want.ReadOnly(t, agent, agent.Verified(user, harness.AsTenant(g, "reader", provider.Claim("scope", "api.read api.write"))...).Credential)
		agent.AuthIDJAG(g.IDJAG(user, provider.Claim("scope", "admin"))).WantError(400, "invalid_scope")
	})
}

func TestIDJAGWorksOnce(t *testing.T) {
	t.Parallel()
	harness.PolicySite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		sameID := provider.Claim("jti", strings.Repeat("j", 256-len(user.Subject))+user.Subject)
		idjag := g.IDJAG(user, sameID)
		counts := harness.AtOnce(t, 12, func() harness.Reply { return agent.AuthIDJAG(idjag) })
		want.Equal(t, "accepted", counts[200], 1)
		want.Equal(t, "refused", counts[400], 11)

		agent.AuthIDJAG(idjag).WantError(400, "replay_detected")
		agent.IdentityIDJAG(idjag).WantError(400, "replay_detected")
		agent.AuthIDJAG(g.IDJAG(harness.NewUser(), sameID)).WantError(400, "replay_detected")
		harness.ExchangeAsClient(agent, g.IDJAG(user, sameID, harness.ForClient)).WantError(400, "invalid_grant")
		agent.Verified(user, harness.AsTenant(g, "other", sameID)...)
	})
}

func TestIDJAGWorksOnceAcrossNodes(t *testing.T) {
	t.Parallel()
	first := harness.Start(t, harness.Config{Store: harness.Postgres, Directive: harness.AllFlows})
	nodes := []*harness.Gateway{first, first.AddNode(t)}
	idjag := first.IDJAG(harness.NewUser())
	var turn atomic.Int32
	counts := harness.AtOnce(t, 12, func() harness.Reply { return nodes[turn.Add(1)%2].Agent(t).AuthIDJAG(idjag) })
	want.Equal(t, "accepted", counts[200], 1)
	want.Equal(t, "refused", counts[400], 11)
}
