package pgtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/testenv"
)

// Clients outnumber the server connections, and take them in turn.
const poolerConfig = `[databases]
postgres = host=%s port=%s
[pgbouncer]
listen_addr = %s
listen_port = %s
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
server_login_retry = 1
logfile = pooler.log
`

// Pooler is a PgBouncer in transaction mode.
type Pooler struct {
	// DSN is [Cluster.DSN] through the pooler.
	DSN string

	dir, address string
	process      *os.Process
}

// Pooler starts a PgBouncer in front of c that ends with the test. Without the
// program it does as [New] does without PostgreSQL.
func (c *Cluster) Pooler(t testing.TB) *Pooler {
	t.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/pgbouncer")
	}
	if err != nil {
		testenv.Missing(t, "PgBouncer", err)
	}
	p := new(Pooler)
	p.dir, err = os.MkdirTemp("", "pgtest-")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(p.dir)) })
	p.address, err = freeAddress()
	must(t, err)
	p.DSN = c.dsnAt(p.address, "postgres")
	p.configure(t, c)
	must(t, os.WriteFile(filepath.Join(p.dir, "users"), fmt.Appendf(nil, "%q %q\n", "postgres", c.password), 0o644))

	cmd := exec.Command(program, "--quiet", "pooler.ini")
	cmd.Dir = p.dir
	cmd.SysProcAttr, err = chooseOwner(p.dir)
	must(t, err)
	must(t, cmd.Start())
	p.process = cmd.Process
	t.Cleanup(func() { _, _ = p.process.Kill(), cmd.Wait() })
	p.awaitLog(t, "process up")
	return p
}

// PointAt makes the pooler use another server, once, while its clients stay connected.
func (p *Pooler) PointAt(t testing.TB, c *Cluster) {
	t.Helper()
	p.configure(t, c)
	must(t, p.process.Signal(syscall.SIGHUP))
	p.awaitLog(t, "got SIGHUP")
}

func (p *Pooler) configure(t testing.TB, c *Cluster) {
	host, port, _ := net.SplitHostPort(c.address)
	ownHost, ownPort, _ := net.SplitHostPort(p.address)
	must(t, os.WriteFile(filepath.Join(p.dir, "pooler.ini"), fmt.Appendf(nil, poolerConfig, host, port, ownHost, ownPort), 0o644))
}

func (p *Pooler) awaitLog(t testing.TB, text string) {
	t.Helper()
	for deadline := time.Now().Add(startTimeout); ; time.Sleep(10 * time.Millisecond) {
		log, _ := os.ReadFile(filepath.Join(p.dir, "pooler.log"))
		if strings.Contains(string(log), text) {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("PgBouncer did not log %q:\n%s", text, log)
		}
	}
}
