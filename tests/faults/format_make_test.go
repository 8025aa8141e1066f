package faults

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// fixtureLifetime is the longest ttl that can be configured.
const fixtureLifetime = 3650 * 24 * time.Hour

var makeFixture = flag.Bool("make-fixture", false, "write testdata/format<N> for the current format, which must not have one yet")

func startForFixture(t *testing.T, storeVariable string) *harness.Gateway {
	settings := "authorization_code\n"
	for _, what := range []string{"access_token", "registration", "code", "claimed_assertion", "refresh_token", "audit"} {
		settings += fmt.Sprintf("ttl %s %v\n", what, fixtureLifetime)
	}
	g := preparePopulated(t, storeVariable, settings)
	g.Launch(t)
	return g
}

// The current format must have a fixture before a release writes it.
func TestCurrentFormatHasAFixture(t *testing.T) {
	dir := filepath.Join("testdata", fmt.Sprint("format", storage.Format))
	if *makeFixture {
		must(t, os.Mkdir(dir, 0o755))
		makeBoltFixture(t, dir)
		makePostgresFixture(t, dir)
	}
	if _, err := os.Stat(dir); err != nil {
		t.Fatalf("%v; run this test with -make-fixture", err)
	}
}

func makeBoltFixture(t *testing.T, dir string) {
	path := filepath.Join(t.TempDir(), "store.db")
	g := startForFixture(t, onBolt(path))
	recordFacts(t, g, filepath.Join(dir, boltFacts))
	writeFile(t, filepath.Join(dir, backupFile), readFile(t, backUp(t, g)))
	g.Stop(t)

	var zipped bytes.Buffer
	writer := gzip.NewWriter(&zipped)
	_, err := writer.Write(readFile(t, path))
	must(t, errors.Join(err, writer.Close()))
	writeFile(t, filepath.Join(dir, boltFile), zipped.Bytes())
}

// sessionLines are the parts of a dump that only psql, or one version of
// PostgreSQL, understands.
var sessionLines = regexp.MustCompile(`(?m)^(--.*|\\.*|SET .*|SELECT pg_catalog\.set_config.*|)\n`)

func makePostgresFixture(t *testing.T, dir string) {
	dsn := newDatabase(t)
	g := startForFixture(t, onPostgres(dsn, patientStaleness))
	recordFacts(t, g, filepath.Join(dir, postgresFacts))
	g.Stop(t)

	command := exec.Command("pg_dump", "--inserts", "--no-owner", "--no-privileges", "--dbname", dsn)
	command.Stderr = os.Stderr
	dump, err := command.Output()
	must(t, err)
	writeFile(t, filepath.Join(dir, dumpFile), sessionLines.ReplaceAll(dump, nil))
}

func recordFacts(t *testing.T, g *harness.Gateway, path string) {
	made := facts{Until: time.Now().Add(fixtureLifetime).UTC().Truncate(time.Second)}
	made.population, made.Narrowings = *populate(t, g), narrow(t, g)
	made.Registrations, made.Events = registrations(t, g), storedEvents(t, g)
	encoded, err := json.MarshalIndent(made, "", "\t")
	must(t, err)
	writeFile(t, path, append(encoded, '\n'))
}
