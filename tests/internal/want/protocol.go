package want

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// NoStore checks that no cache may keep a reply.
func NoStore(t testing.TB, reply harness.Reply) {
	t.Helper()
	Text(t, "Cache-Control", reply.Header.Get("Cache-Control"), "no-store")
}

// Ceremony checks the code and link that an agent shows its user.
func Ceremony(t testing.TB, g *harness.Gateway, ceremony harness.Ceremony) {
	t.Helper()
	Equal(t, "user_code has six digits", regexp.MustCompile(`^\d{6}$`).MatchString(ceremony.UserCode), true)
	Prefix(t, "verification_uri", ceremony.VerificationURI, g.URL+"/")
	Expiry(t, "expires_in", inSeconds(ceremony.ExpiresIn), 10*time.Minute)
	Equal(t, "interval is positive", ceremony.Interval > 0, true)
}

// TokenAnswer checks a bearer token from the token endpoint.
func TokenAnswer(t testing.TB, reply harness.Reply, scopes []string) {
	t.Helper()
	Prefix(t, "access_token", reply.OK().AccessToken, "agt_")
	Equal(t, "token_type", reply.TokenType, "Bearer")
	Expiry(t, "expires_in", inSeconds(reply.ExpiresIn), time.Hour)
	Set(t, "scope", strings.Split(reply.Scope, " "), scopes)
	NoText(t, "the answer", reply.Body, "refresh_token")
	NoStore(t, reply)
}

func inSeconds(seconds int) time.Time {
	return time.Now().UTC().Add(time.Duration(seconds) * time.Second)
}

// NestedClaim checks that authkit's members repeat those of v0.6.
func NestedClaim(t testing.TB, g *harness.Gateway, registered harness.Reply) {
	t.Helper()
	Equal(t, "id", registered.ID, registered.RegistrationID)
	Equal(t, "claim.token", registered.Claim.Token, registered.ClaimToken)
	Equal(t, "claim.url", registered.Claim.URL, g.URL+"/agent/identity/claim")
	Equal(t, "claim.expires_at", registered.Claim.ExpiresAt, registered.ClaimTokenExpires)
	Set(t, "scopes.post_claim", registered.Scopes.PostClaim, harness.ReadWrite)
}

// AgentAuthChallenge checks one of the two 401s that ask for the user.
func AgentAuthChallenge(t testing.TB, reply harness.Reply, code string) harness.Reply {
	t.Helper()
	reply.WantError(401, code)
	Prefix(t, "WWW-Authenticate", reply.Header.Get("WWW-Authenticate"), `AgentAuth error="`+code+`"`)
	return reply
}

// StepUp checks that every dialect asks for the owner's approval, and
// returns the answer of /agent/identity.
func StepUp(t testing.TB, g *harness.Gateway, tenant string, user provider.User) harness.Reply {
	t.Helper()
	agent, idjag := g.Agent(t), g.IDJAG(user, harness.AsTenant(g, tenant)...)
	harness.ExchangeAsClient(agent, g.IDJAG(user, harness.AsTenant(g, tenant, harness.ForClient)...)).WantError(400, "invalid_grant")
	launch := AgentAuthChallenge(t, agent.AuthIDJAG(idjag), "interaction_required")
	Text(t, "the answer of /agent/auth", launch.Body, "/agent/identity")

	stepUp := AgentAuthChallenge(t, agent.IdentityIDJAG(idjag), "interaction_required")
	NoText(t, "the answer", stepUp.Body, "assertion_expires", `"identity"`, `"credential"`)
	return stepUp
}

// EventRefused checks an error in the form of RFC 8935.
func EventRefused(t testing.TB, reply harness.Reply, code string) {
	t.Helper()
	codes := []string{code}
	if code == "" {
		codes = []string{"invalid_request", "invalid_key", "invalid_issuer", "invalid_audience", "authentication_failed"}
	}
	if reply.Status != 400 || !slices.Contains(codes, reply.Err) || reply.Description == "" {
		t.Errorf("want 400 with a description and err among %q, got %d %s", codes, reply.Status, reply.Body)
	}
}

// NoNewEvents checks that nothing has happened since there were before events.
func NoNewEvents(t testing.TB, g *harness.Gateway, before int) {
	t.Helper()
	marker := g.Agent(t).IdentityEmail(harness.NewEmail()).OK().RegistrationID
	g.AwaitEvent(t, marker, "user_code.minted")
	for _, event := range g.Audit(t, "")[before:] {
		if event.RegistrationID != marker {
			t.Errorf("want no event, got %s", event.Line)
		}
	}
}
