package upstream

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestTheFirstLineWhoseConditionsHoldIsChosen(t *testing.T) {
	t.Parallel()
	ada, keyless := harness.NewUser(), harness.NewUser()
	g := harness.Start(t, harness.Config{
		Files: map[string]string{"users.csv": "email,key\n" + ada.Email + ",adas\n" + keyless.Email + ",\n"},
		Directive: harness.AllFlows + `
			users file {$DIR}/users.csv
			basic_auth writer pw {
				if_scope api.read api.write
			}
			basic_auth reader pw {
				if_user
			}
			credential X-Key {http.auth.user.attr.key} {
				if_user
			}
			credential X-Key shared
			header X-Role editor-{http.request.method} {
				if_user
				if_scope api.write
			}
			header X-Role guest`,
	})
	agent := g.Agent(t).With("X-Key: forged", "X-Role: forged")
	sentFor := func(token string) string {
		header := agent.API("GET", "/things", token).Echo().Header
		user, _, _ := (&http.Request{Header: header}).BasicAuth()
		return user + "|" + strings.Join(header["X-Key"], ",") + "|" + strings.Join(header["X-Role"], ",")
	}
	anonymous := agent.AuthAnonymous().OK()
	want.Equal(t, "anonymous", sentFor(anonymous.Credential), "|shared|guest")
	want.Equal(t, "read-only", sentFor(agent.Verified(ada, provider.Claim("scope", "api.read")).Credential), "reader|adas|guest")
	want.Equal(t, "with no key of their own", sentFor(agent.Verified(keyless).Credential), "writer||editor-GET")

	agent.AuthClaim(anonymous.ClaimToken, ada.Email).OK()
	agent.AuthComplete(anonymous.ClaimToken, g.Mail.Next(t, ada.Email).Code()).OK()
	want.Equal(t, "once claimed", sentFor(anonymous.Credential), "writer|adas|editor-GET")
}

func TestOnlyTheNamedAgentHeadersGoOut(t *testing.T) {
	t.Parallel()
	const user = harness.AllFlows + "header X-User {http.auth.user.email}\n"
	g := harness.Start(t, harness.Config{Directive: user})
	agent, ada := g.Agent(t), harness.NewUser()
	token := agent.Verified(ada).Credential
	for lines, wanted := range map[string][]string{
		"agent_headers none":                nil,
		"agent_headers id scopes":           {"X-Agent-User-Id", "X-Agent-Scopes"},
		"agent_headers none\nsign_identity": {"X-Agent-Identity"},
	} {
		g.Reload(t, harness.Config{Directive: user + lines})
		header := agent.API("GET", "/things", token, "X-Agent-Status: forged", "X-Agent-User-Email: forged").Echo().Header
		var got []string
		for name := range header {
			if strings.HasPrefix(name, "X-Agent-") {
				got = append(got, name)
			}
		}
		want.Set(t, lines, got, wanted)
		want.Equal(t, "X-User", header.Get("X-User"), ada.Email)
	}
}
