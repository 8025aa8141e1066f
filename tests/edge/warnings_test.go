package edge

import (
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestRiskyConfigurationsDrawAWarning(t *testing.T) {
	t.Parallel()
	g := harness.Prepare(t, harness.Config{Files: map[string]string{"users.csv": "email,login\nada@example.com,ada\n"}})
	site := func(lines, directive string) string {
		return "http://:{$PORT} {\n" + strings.Replace(lines, "DIRECTIVE", "agent_auth {\npublic_url {$PUBLIC_URL}\n"+harness.AllFlows+directive+"\n}", 1) + "\n}\n"
	}
	const (
		plain      = "@calls agent_call a\n@others not agent_call a\nDIRECTIVE"
		switchUser = "users file users.csv\ncredential X-Key k {\nif_user\n}\ncredential X-As {http.auth.user.attr.login}\n"
		filters    = "{\nlog {\nformat filter {\nrequest>headers delete\n}\n}\n}\n"
	)
	for caddyfile, warning := range map[string]string{
		filters + site(plain, switchUser):                                                 "",
		filters + site(plain, switchUser+"unknown_users create"):                          "unknown_users reject",
		site(plain, "basic_auth admin pw"):                                                "if_user",
		site(plain, "basic_auth admin pw {\nif_scope api.read\n}"):                        "if_user",
		site(plain, "basic_auth admin pw {\nif_user\n}"):                                  "",
		site(plain, "basic_auth admin pw {\nif_scope api.write\n}\nbasic_auth a b"):       "",
		site(plain, "basic_auth {http.auth.user.email} pw"):                               "",
		filters + site(plain, "credential X-Key k"):                                       "if_user",
		site(plain, "credential X-Key k {\nif_user\n}"):                                   "request>headers delete",
		filters + site(plain, "credential X-Key k {\nif_user\n}"):                         "",
		site(plain, "credential Authorization k {\nif_user\n}"):                           "",
		site("handle_path /api/* {\nDIRECTIVE\n}", ""):                                    "move agent_auth out of handle_path",
		site("handle_path /api/* {\nroute {\nDIRECTIVE\n}\n}", ""):                        "move agent_auth out of handle_path",
		site("uri strip_prefix /api\nDIRECTIVE\nhandle_path /v1/* {\nrespond 200\n}", ""): "",
		site("route {\nuri strip_prefix /api\nDIRECTIVE\n}", ""):                          "",
		site(plain, "rpc jsonrpc /rpc\ndeny @calls"):                                      "a deny on agent_call is not safe",
		site(plain, "rpc jsonrpc /rpc\nrequire @others api.read"):                         "a negated agent_call is not safe",
		site(plain, "rpc jsonrpc /rpc\nrequire @calls api.read\ndeny @others"):            "",
		site(plain, "require @calls api.read"):                                            "without rpc",
	} {
		result := g.CLI(t, "validate", "--adapter", "caddyfile", "--config", g.WriteFile(t, "risky", caddyfile))
		want.Equal(t, "the exit code for "+caddyfile+result.Stderr, result.ExitCode, 0)
		var ours []string
		for line := range strings.Lines(result.Stderr) {
			if strings.Contains(line, `"warn"`) && strings.Contains(line, "agent_auth") {
				ours = append(ours, strings.ReplaceAll(line, `\u003e`, ">"))
			}
		}
		want.Equal(t, "warnings for "+caddyfile+result.Stderr, len(ours), min(len(warning), 1))
		want.Text(t, caddyfile, strings.Join(ours, ""), warning)
	}
	circular := g.WriteFile(t, "circular", site(plain, "rpc jsonrpc @calls"))
	want.Text(t, "the error", g.CLI(t, "validate", "--adapter", "caddyfile", "--config", circular).Stderr, "cannot use agent_call")
}

func TestRoutesThatUndoTheGatewayDrawAWarningAtStart(t *testing.T) {
	t.Parallel()
	const deferred, unreached = "is deferred", "agents cannot find"
	g := harness.Start(t, harness.Config{
		Site:      "header Cache-Control max-age=60\nheader -Server\nheader ?Cache-Control max-age=9\nheader /a >Cache-Control no-store",
		Directive: harness.AllFlows,
	})
	want.Equal(t, "Cache-Control", g.Agent(t).API("GET", "/", g.Agent(t).AnonymousKey()).Header.Get("Cache-Control"), "private, max-age=60")
	want.NoText(t, "the log", g.Log(t), deferred, unreached)

	for _, line := range []string{"Cache-Control max-age=60", "Edge-Control max-age=60", "+CDN-Cache-Control max-age=60"} {
		before := strings.Count(g.Log(t), deferred)
		g.Reload(t, harness.Config{Site: "header {\n" + line + "\n-Server\n}", Directive: harness.AllFlows})
		want.Equal(t, "warnings of "+line, strings.Count(g.Log(t), deferred), before+1)
	}
	g.Reload(t, harness.Config{Sites: "http://:{$PORT} {\nagent_auth /api/* {\npublic_url {$PUBLIC_URL}\nstore {$STORE}\n" + harness.AllFlows + "}\n}"})
	want.Text(t, "the log", g.Log(t), unreached)
}
