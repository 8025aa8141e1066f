package recipes

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// startPrometheus switches on every route that writes. Nothing is scraped.
func startPrometheus(t *testing.T) (prometheus, alertmanager string) {
	prometheus, alertmanager, dir := freeAddress(t), freeAddress(t), t.TempDir()
	harness.StartApplication(t, program(t, "prometheus", "--web.listen-address="+prometheus, "--web.external-url=http://"+prometheus+"/prometheus",
		"--config.file="+write(t, dir, "prometheus.yml", "scrape_configs: []\n"), "--storage.tsdb.path="+dir+"/series",
		"--web.enable-admin-api", "--web.enable-lifecycle", "--web.enable-remote-write-receiver"), prometheus)
	harness.StartApplication(t, program(t, "prometheus-alertmanager", "--web.listen-address="+alertmanager, "--web.external-url=http://"+alertmanager+"/alertmanager",
		"--config.file="+write(t, dir, "alertmanager.yml", "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n"),
		"--storage.path="+dir+"/silences", "--cluster.listen-address="), alertmanager)
	return prometheus, alertmanager
}

func TestRecipeForPrometheus(t *testing.T) {
	heavy(t)
	const password = "password-of-ops"
	prometheus, alertmanager := startPrometheus(t)
	hash := succeeds(t, program(t, harness.Binary(t), "hash-password", "--bcrypt-cost", "4", "--plaintext", password))
	g := startRecipe(t, "prometheus.caddyfile", prometheus, "ALERTMANAGER="+alertmanager, "OPS_PASSWORD_HASH="+strings.TrimSpace(hash))
	awaitReady(t, g, "/prometheus/-/ready", basic("ops:"+password))
	reader, writer := agentsOf(t, g, ada, "metrics.read")
	query := func(t *testing.T, user, password string) *exec.Cmd {
		return program(t, "promtool", "query", "range", withLogin(g, user, password)+"/prometheus", "vector(6*7)")
	}
	silence := func(t *testing.T, user, password string, args ...string) *exec.Cmd {
		return program(t, "amtool", append([]string{"--no-version-check", "--alertmanager.url=" + withLogin(g, user, password) + "/alertmanager", "silence"}, args...)...)
	}
	var id string

	t.Run(writerActsAsUser, func(t *testing.T) {
		id = strings.TrimSpace(succeeds(t, silence(t, "agent", writer, "add", "--author=ada", "--comment=Repairs", "job=disk")))
	})

	t.Run(readerOnlyReads, func(t *testing.T) {
		want.Text(t, "the result", succeeds(t, query(t, "agent", reader)), "42 @")
		fails(t, silence(t, "agent", reader, "add", "--author=ada", "--comment=x", "job=x"), "403")
		fails(t, silence(t, "agent", reader, "expire", id), "403")
		for _, path := range []string{
			"/prometheus/api/v1/admin/tsdb/delete_series?match[]=up", "/prometheus/api/v1/admin/tsdb/snapshot", "/prometheus/api/v1/write",
			"/prometheus/-/quit", "/prometheus/-/reload", "/alertmanager/-/reload", "/alertmanager/api/v2/alerts", "/alertmanager/api/v1/silences",
		} {
			wantRefused(t, g, reader, attempt{method: "POST", target: path}, attempt{method: "PUT", target: path})
		}
		want.Equal(t, "the silences", succeeds(t, silence(t, "agent", reader, "query", "--quiet")), id+"\n")
	})

	t.Run(nothingOutlives, func(t *testing.T) {
		wantRefused(t, g, writer, gets("/prometheus/api/v1/status/config", "/prometheus/api/v1/status/flags", "/prometheus/api/v1/targets",
			"/prometheus/debug/pprof/cmdline", "/alertmanager/api/v2/status", "/alertmanager/debug/pprof/heap")...)
		g.Agent(t).Revoke(writer).OK()
		fails(t, query(t, "agent", writer), "401")
	})

	t.Run(peopleGoOn, func(t *testing.T) {
		want.Text(t, "the result", succeeds(t, query(t, "ops", password)), "42 @")
		succeeds(t, silence(t, "ops", password, "expire", id))
		fails(t, query(t, "ops", "mistyped"), "401")
		for _, forged := range []string{"X-Agent-Registration: reg_1", "X_Agent_Registration: reg_1"} {
			challenges := g.Agent(t).Get("/prometheus/api/v1/labels", forged).WantStatus(401).Header.Values("WWW-Authenticate")
			want.Text(t, "the challenges", strings.Join(challenges, "\n"), "Basic realm=", "Bearer resource_metadata=")
		}
	})
}
