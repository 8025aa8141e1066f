package dialects

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

var (
	jsonEndpoints = []string{
		"/agent/auth", "/agent/auth/claim", "/agent/auth/claim/complete", "/agent/auth/claim/attempt/challenge",
		"/agent/identity", "/agent/identity/claim", "/agent/identity/claim/complete",
	}
	otherEndpoints = []string{"/agent/auth/revoke", "/agent/event/notify", harness.TokenPath, "/oauth2/revoke"}
)

func TestSloppyJSONIsRead(t *testing.T) {
	t.Parallel()
	agent := harness.StandardSite.On(t, harness.Bolt).Agent(t)
	for _, path := range []string{"/agent/auth", "/agent/identity"} {
		agent.Send("POST", path, `{"type":"anonymous"}`).OK()
		agent.Send("POST", path, `{"type":"anonymous"}`, "Content-Type: application/x-www-form-urlencoded").OK()
		agent.Send("POST", path, "\uFEFF {\"type\": \"anonymous\"}\r\n", "Content-Type: text/plain").OK()
		agent.Send("POST", path, `{"type":"anonymous","agent":{"name":[1]},"requested_credential_type":null}`).OK()
	}
}

func TestSloppyCodesAndAddressesAreRead(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent := g.Agent(t)
	for _, separator := range []string{" ", "-"} {
		email := harness.NewEmail()
		claimToken := agent.AuthEmail(" " + strings.ToUpper(email) + "\n").OK().ClaimToken
		code := g.Mail.Next(t, email).Code()
		want.ActsFor(t, agent, agent.AuthComplete(claimToken, code[:3]+separator+code[3:]+" ").OK().Credential, email)
	}
}

func TestCodeAsANumberGetsItsZerosBack(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	// One code in ten begins with a zero.
	for range 300 {
		if claim := harness.StartMailedClaim(t, g); strings.HasPrefix(claim.Mail.Code(), "0") {
			number := json.Number(cmp.Or(strings.TrimLeft(claim.Mail.Code(), "0"), "0"))
			g.Agent(t).Post("/agent/auth/claim/complete", harness.JSON{"claim_token": claim.ClaimToken, "otp": number}).OK()
			return
		}
	}
	t.Error("none of 300 codes began with a zero")
}

func TestBadInputIsRefusedAndChangesNothing(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows})
	agent := g.Agent(t)
	for _, path := range jsonEndpoints {
		for _, body := range []string{
			"", "{", "[]", "null", `"anonymous"`, "{}", "type=anonymous", "\x00\xff\xfe", strings.Repeat("[", 20000),
			`{"type":7,"claim_token":7,"claim_attempt_token":7}`, `{"type":"anonymous"} trailing`,
		} {
			agent.Send("POST", path, body).WantError(400, "invalid_request")
		}
	}
	for _, path := range []string{"/agent/auth", "/agent/identity"} {
		for _, request := range []harness.JSON{
			{"type": "unheard_of"},
			{"type": "identity_assertion"},
			{"type": "identity_assertion", "assertion_type": "saml", "assertion": "x"},
			{"type": "identity_assertion", "assertion_type": harness.TypeIDJAG},
			{"type": "identity_assertion", "assertion_type": harness.TypeIDJAG, "assertion": []int{1}},
		} {
			agent.Post(path, request).WantError(400, "invalid_request")
		}
	}
	for _, email := range []string{"", "ada", "ada@", "@example.com", "a b@example.com", strings.Repeat("a", 300) + "@example.com"} {
		agent.AuthEmail(email).WantError(400, "")
		agent.IdentityEmail(email).WantError(400, "")
	}
	for _, path := range otherEndpoints {
		for _, body := range []string{"", "%zz=%", "\x00\xff\xfe"} {
			agent.Send("POST", path, body, "Content-Type: application/x-www-form-urlencoded").WantStatus(400)
		}
	}
	for _, path := range slices.Concat(jsonEndpoints, otherEndpoints) {
		agent.Send("POST", path, `{"type":"anonymous","padding":"`+strings.Repeat("x", 64<<10)+`"}`).WantStatus(413)
		for _, method := range []string{"GET", "PUT", "DELETE"} {
			want.Text(t, "Allow", agent.Send(method, path, "").WantStatus(405).Header.Get("Allow"), "POST")
		}
	}
	want.NoNewEvents(t, g, 0)
	want.Equal(t, "requests upstream", len(g.Upstream.Received()), 0)
}

func TestMalformedClaimCallsCostNoGuess(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows})
	agent, claim := g.Agent(t), harness.StartMailedClaim(t, g)
	for _, otp := range []string{`null`, `""`, `true`, `[1]`, `{}`, `-1`, `1.5`} {
		body := fmt.Sprintf(`{"claim_token":%q,"otp":%s}`, claim.ClaimToken, otp)
		agent.Send("POST", "/agent/auth/claim/complete", body).WantError(400, "invalid_request")
	}
	agent.AuthClaim(claim.ClaimToken, "not an address").WantError(400, "")
	agent.AuthComplete(claim.ClaimToken, claim.Mail.Code()).OK()
}

func TestABodyDeclaredTooLargeIsRefusedUnread(t *testing.T) {
	t.Parallel()
	agent := harness.StandardSite.On(t, harness.Bolt).Agent(t)
	for _, path := range []string{"/agent/auth", "/agent/identity", "/oauth2/token", "/agent/event/notify", "/agent/connections"} {
		for _, length := range []string{"65537", "1000000000"} {
			agent.Raw(http.MethodPost, path, "", "Content-Length: "+length).WantStatus(http.StatusRequestEntityTooLarge)
		}
	}
}
