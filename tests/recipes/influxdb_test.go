package recipes

import (
	"net/url"
	"os/exec"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func influx(t *testing.T, address, user, password, statement string) *exec.Cmd {
	host, port, _ := strings.Cut(address, ":")
	return program(t, "influx", "-host", host, "-port", port, "-username", user, "-password", password, "-database", "metrics", "-format", "csv", "-execute", statement)
}

func startInfluxDB(t *testing.T) (address string) {
	address, dir := freeAddress(t), t.TempDir()
	config := write(t, dir, "influxdb.conf", filled(t, "influxdb.conf", "ADDRESS", address, "BACKUPS", freeAddress(t), "FOLDER", dir))
	harness.StartApplication(t, program(t, "influxd", "-config", config), address)
	succeeds(t, influx(t, address, "root", "root", "CREATE USER root WITH PASSWORD 'root' WITH ALL PRIVILEGES"))
	succeeds(t, influx(t, address, "root", "root", "CREATE DATABASE metrics; "+
		"CREATE USER ada WITH PASSWORD '"+adaPassword+"' WITH ALL PRIVILEGES; "+
		"CREATE USER grace WITH PASSWORD 'example-password-2'; GRANT READ ON metrics TO grace; "+
		"CREATE USER reader WITH PASSWORD 'only-reads'; GRANT READ ON metrics TO reader"))
	return address
}

func TestRecipeForInfluxDB(t *testing.T) {
	heavy(t)
	direct := startInfluxDB(t)
	g := startRecipe(t, "influxdb.caddyfile", direct, "INFLUX_READER_PASSWORD=only-reads")
	reader, writer := agentsOf(t, g, ada, "influx.read") // an administrator's
	const continuous = "CREATE CONTINUOUS QUERY lasting ON metrics BEGIN SELECT max(value) INTO heat FROM heat GROUP BY time(1h) END"
	target := func(statement string) string { return "/query?db=metrics&q=" + url.QueryEscape(statement) }
	state := func(t *testing.T) string {
		return succeeds(t, influx(t, direct, "root", "root", "SELECT * FROM /./; SHOW USERS; SHOW DATABASES; SHOW CONTINUOUS QUERIES"))
	}

	t.Run(writerActsAsUser, func(t *testing.T) {
		succeeds(t, influx(t, g.Addr, "agent", writer, "INSERT heat value=21 1"))
		_, other := agentsOf(t, g, grace, "influx.read")
		refusal := g.Agent(t).Send("POST", "/write?db=metrics", "heat value=0", bearer(other)).WantStatus(403)
		want.Text(t, "InfluxDB's refusal", refusal.Body, "grace")
	})

	t.Run(readerOnlyReads, func(t *testing.T) {
		before := state(t)
		want.Text(t, "the points", succeeds(t, influx(t, g.Addr, "agent", reader, "SELECT * FROM heat")), "heat,1,21")
		for _, statement := range []string{
			"DROP MEASUREMENT heat", "DROP SERIES FROM heat", "DELETE FROM heat", "SELECT * INTO copy FROM heat",
			"EXPLAIN ANALYZE SELECT * INTO copy FROM heat", "SHOW MEASUREMENTS; DELETE FROM heat",
		} {
			want.Text(t, statement, g.Agent(t).API("GET", target(statement), reader).WantStatus(403).Body, "reader not authorized")
		}
		// InfluxDB itself would allow this one.
		succeeds(t, influx(t, direct, "reader", "only-reads", continuous))
		succeeds(t, influx(t, direct, "root", "root", "DROP CONTINUOUS QUERY lasting ON metrics"))
		for _, statement := range []string{
			"DROP DATABASE metrics", "DROP RETENTION POLICY autogen ON metrics", strings.Replace(continuous, "CONTIN", "CONTIN\x00", 1),
			"SELECT * FROM heat;\n" + continuous, "SELECT * FROM heat;/* SELECT */" + continuous, "-- SELECT\n" + continuous,
		} {
			wantRefused(t, g, reader, gets(target(statement))...)
		}
		g.Agent(t).API("GET", target("SELECT * FROM heat WHERE page = 'password'; show tag keys;"), reader).OK()
		// Without a semicolon, InfluxDB reads no second statement.
		for _, gap := range []string{" ", "\n", "\x00", " \x00 "} {
			g.Agent(t).API("GET", target("SELECT * FROM heat"+gap+continuous), reader)
		}
		escaped := url.QueryEscape(continuous)
		wantRefused(t, g, reader, gets(target(continuous), target(continuous)+"&q=x", target("x")+"&q="+escaped, "/query?db=metrics;q="+escaped,
			"/query?db=metrics&%71="+strings.Replace(escaped, "CONT", "%63ont", 1))...)
		wantRefused(t, g, reader,
			attempt{"POST", "/write?db=metrics", "heat value=0", ""},
			attempt{"POST", "/api/v1/prom/write?db=metrics", "", ""},
			attempt{"POST", "/query?db=metrics", "q=" + escaped, asForm},
			attempt{"POST", "/query?db=metrics", "--b\r\nContent-Disposition: form-data; name=q; filename=q\r\n\r\n" + continuous + "\r\n--b--\r\n", "Content-Type: multipart/form-data; boundary=b"})
		want.Equal(t, "the database", state(t), before)
	})

	t.Run(nothingOutlives, func(t *testing.T) {
		for _, statement := range []string{"CREATE USER mine WITH PASSWORD 'mine'", "SET PASSWORD FOR ada = 'mine'", "GRANT ALL ON metrics TO grace", "SHOW SUBSCRIPTIONS", "DROP USER grace", "SET PASS\x00WORD FOR ada = 'mine'"} {
			wantRefused(t, g, writer, gets(target(statement), target(strings.ReplaceAll(statement, " ", "/**/")))...)
		}
		wantRefused(t, g, writer, gets(target(continuous), "/debug/vars", "/debug/requests", "/debug/pprof/all")...)
		g.Agent(t).Revoke(writer).OK()
		g.Agent(t).Get(target("SELECT * FROM heat"), basic("agent:"+writer)).WantError(401, "")
	})

	t.Run(peopleGoOn, func(t *testing.T) {
		succeeds(t, influx(t, g.Addr, "ada", adaPassword, "INSERT heat value=22 2"))
		want.Text(t, "the points", g.Agent(t).Get(target("SELECT * FROM heat")+"&u=ada&p="+adaPassword).OK().Body, "22")
		succeeds(t, influx(t, g.Addr, "root", "root", continuous))
	})
}
