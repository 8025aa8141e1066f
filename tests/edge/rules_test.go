package edge

import (
	"fmt"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestDefaultRulesFollowTheMethod(t *testing.T) {
	t.Parallel()
	agent := harness.StandardSite.On(t, harness.Bolt).Agent(t)
	reader := agent.AnonymousKey()
	writer := agent.Verified(harness.NewUser(), provider.Claim("scope", "api.write")).Credential
	for _, method := range []string{"GET", "HEAD", "OPTIONS"} {
		want.Equal(t, method+" is forwarded", agent.API(method, "/things", reader).OK().Forwarded(), true)
		agent.API(method, "/things", writer).WantStatus(403)
		agent.Send(method, "/things", "").WantStatus(401)
	}
	for _, method := range []string{"POST", "PUT", "PATCH", "DELETE", "PROPFIND"} {
		agent.API(method, "/things", reader).WantError(403, "insufficient_scope")
		want.Equal(t, "the method upstream", agent.API(method, "/things", writer).Echo().Method, method)
	}
}

func TestFirstMatchingRuleWins(t *testing.T) {
	t.Parallel()
	agent := harness.RuledSite.On(t, harness.Bolt).Agent(t)
	reader, author := agent.AnonymousKey(), agent.Verified(harness.NewUser()).Credential
	for request, wanted := range map[string][3]int{ // with no token, as reader, as author
		"GET /health":          {200, 200, 200},
		"POST /public/form":    {200, 200, 200},
		"GET /public/secret":   {403, 403, 403},
		"GET /public":          {403, 403, 403},
		"GET /keys/1":          {403, 403, 403},
		"GET /KEYS/1":          {403, 403, 403},
		"GET /%6beys":          {403, 403, 403},
		"GET /notes/1":         {401, 200, 200},
		"POST /notes":          {401, 403, 200},
		"DELETE /notes/1":      {401, 403, 403},
		"GET /both":            {401, 403, 200},
		"GET /matches-nothing": {403, 403, 403},
	} {
		method, path, _ := strings.Cut(request, " ")
		replies := []harness.Reply{agent.Send(method, path, ""), agent.API(method, path, reader), agent.API(method, path, author)}
		for i, reply := range replies {
			want.Equal(t, fmt.Sprintf("%s, caller %d", request, i), reply.Status, wanted[i])
			want.Equal(t, request+" is forwarded", reply.Forwarded(), wanted[i] == 200)
		}
	}
	want.Set(t, "the scopes in the challenge",
		strings.Fields(harness.BearerChallenge(t, agent.API("GET", "/both", reader))["scope"]), []string{"notes.read", "notes.create"})
}

func TestPublicAndDenyKeepTheDefaultRules(t *testing.T) {
	t.Parallel()
	agent := harness.Start(t, harness.Config{Directive: harness.AllFlows + "public /health\ndeny /keys*"}).Agent(t)
	key := agent.AnonymousKey()
	agent.Get("/health").Echo()
	agent.API("GET", "/keys", key).WantError(403, "")
	want.ReadOnly(t, agent, key)
}

func TestRulesSeeTheRewrittenPathAndEndpointsTheOriginal(t *testing.T) {
	t.Parallel()
	agent := harness.Start(t, harness.Config{
		Site:      "rewrite * /v2{uri}",
		Directive: harness.AllFlows + "public /v2/health\ndeny /v2/keys",
	}).Agent(t)
	agent.Get(harness.ServerMetadataPath).OK()
	want.Equal(t, "the URI upstream", agent.Get("/health").Echo().URI, "/v2/health")
	agent.API("GET", "/keys", agent.ClaimedByTyping(harness.NewEmail()).AccessToken).WantError(403, "")
}

func TestFormBodiesReachTheUpstreamWhole(t *testing.T) {
	t.Parallel()
	const form = "Content-Type: application/x-www-form-urlencoded"
	small, large := "title=a%20b&text=c", "text="+strings.Repeat("x", 70<<10)

	agent := harness.StandardSite.On(t, harness.Bolt).Agent(t)
	agent = agent.With("Authorization: Bearer "+agent.Verified(harness.NewUser()).Credential, form)
	for _, body := range []string{small, large, small + "&_method=DELETE"} {
		want.Equal(t, "the body is unchanged", string(agent.Send("POST", "/things", body).Echo().Body) == body, true)
	}

	// This agent may not send a DELETE.
	author := harness.RuledSite.On(t, harness.Bolt).Agent(t)
	author = author.With("Authorization: Bearer " + author.Verified(harness.NewUser()).Credential)
	author.Send("POST", "/notes", small, form).Echo()
	author.Send("POST", "/notes", large, form).Echo()
	author.Send("POST", "/notes", large+"&_method=DELETE", form).WantError(403, "")
	author.Send("POST", "/notes", large, "Content-Type: application/json").Echo()
}
