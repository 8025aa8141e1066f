package recipes

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// xmlCall is an XML-RPC call with the argument "job".
func xmlCall(method string) string {
	return "<methodCall><methodName>" + method + "</methodName><params><param><value>job</value></param></params></methodCall>"
}

func TestRecipeForSupervisor(t *testing.T) {
	heavy(t)
	const password = "password-of-ops"
	address := freeAddress(t)
	config := write(t, t.TempDir(), "supervisord.conf", filled(t, "supervisord.conf", "ADDRESS", address))
	harness.StartApplication(t, program(t, "supervisord", "-c", config), address)
	g := startRecipe(t, "supervisor.caddyfile", address, "SUPERVISOR_PASSWORD="+password)
	reader, writer := agentsOf(t, g, ada, "processes.read")
	control := func(t *testing.T, user, password string, args ...string) *exec.Cmd {
		return program(t, "supervisorctl", append([]string{"-c", config, "-s", g.URL, "-u", user, "-p", password}, args...)...)
	}
	// calls has Python's own client send methods in one system.multicall.
	calls := func(t *testing.T, user, password string, methods ...string) *exec.Cmd {
		const script = `import sys, xmlrpc.client
print(xmlrpc.client.ServerProxy(sys.argv[1]).system.multicall([{"methodName": m, "params": []} for m in sys.argv[2:]]))`
		return program(t, python, append([]string{"-c", script, withLogin(g, user, password) + "/RPC2"}, methods...)...)
	}
	harness.Eventually(t, "the job to run", func() bool { return control(t, "ops", password, "status").Run() == nil })

	t.Run(writerActsAsUser, func(t *testing.T) {
		want.Text(t, "the restart", succeeds(t, control(t, "agent", writer, "restart", "job")), "job: stopped", "job: started")
	})

	t.Run(readerOnlyReads, func(t *testing.T) {
		pid := succeeds(t, control(t, "agent", reader, "pid", "job"))
		succeeds(t, control(t, "agent", reader, "tail", "job"))
		// What tail -f asks for. Supervisor itself answers that there is no such log.
		want.Text(t, "who answers", g.Agent(t).API("GET", "/logtail/other/stdout", reader).WantStatus(404).Header.Get("Server"), "Medusa")
		want.Text(t, "two calls", succeeds(t, calls(t, "agent", reader, "supervisor.getState", "supervisor.getAllProcessInfo")), "RUNNING", "job")
		for _, command := range []string{"stop job", "signal TERM job", "clear job", "reread", "shutdown"} {
			fails(t, control(t, "agent", reader, strings.Fields(command)...), "403")
		}
		fails(t, calls(t, "agent", reader, "supervisor.getState", "supervisor.stopAllProcesses"), "403")
		stop, harmless := xmlCall("supervisor.stopProcess"), xmlCall("supervisor.getProcessInfo")
		wantRefused(t, g, reader,
			attempt{"GET", "/index.html?processname=job&action=stop", "", ""},
			attempt{"POST", "/index.html?processname=job&action=stop", harmless, ""},
			attempt{"POST", "/RPC2x", stop, ""},
			attempt{"PUT", "/RPC2", stop, ""},
			attempt{"POST", "/RPC2", strings.Replace(harmless, "<params>", "<methodName>supervisor.stopProcess</methodName><params>", 1), ""},
			attempt{"POST", "/RPC2", `<!DOCTYPE x [<!ENTITY s "stopProcess">]>` + xmlCall("supervisor.&s;"), ""})
		want.Text(t, "the status", succeeds(t, control(t, "agent", reader, "status")), "RUNNING", "pid "+strings.TrimSpace(pid)+",")
	})

	t.Run(nothingOutlives, func(t *testing.T) {
		want.Text(t, "the configuration", succeeds(t, calls(t, "ops", password, "supervisor.getAllConfigInfo")), "key-of-the-job")
		fails(t, calls(t, "agent", writer, "supervisor.getAllConfigInfo"), "403")
		wantRefused(t, g, writer, attempt{"POST", "/RPC2", xmlCall("supervisor.sendProcessStdin"), ""})
		g.Agent(t).Revoke(writer).OK()
		fails(t, calls(t, "agent", writer, "supervisor.getState"), "401")
	})

	t.Run(peopleGoOn, func(t *testing.T) {
		want.Text(t, "the page", g.Agent(t).Get("/", basic("ops:"+password)).OK().Body, "action=stop")
		want.Text(t, "the stop", succeeds(t, control(t, "ops", password, "stop", "job")), "job: stopped")
	})
}
