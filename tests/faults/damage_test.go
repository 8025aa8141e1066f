package faults

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

const (
	damaged = "damaged"
	newer   = "newer"
)

var pageSize = os.Getpagesize()

// usedFile returns a stopped gateway, what it acknowledged, and its store.
func usedFile(t *testing.T) (g *harness.Gateway, l *load, path string) {
	path = filepath.Join(t.TempDir(), "store.db")
	g = start(t, onBolt(path), loadSite)
	l = newLoad(t, g, newDice(t))
	l.during(func() { l.awaitWrites(60) })
	g.Stop(t)
	return g, l, path
}

func wantFileRefused(t *testing.T, launchError error, path string, content []byte, reason string) {
	t.Helper()
	if launchError == nil {
		t.Fatal("the gateway started")
	}
	wantMention(t, launchError.Error(), path, reason)
	if !bytes.Equal(readFile(t, path), content) {
		t.Error("the file was changed")
	}
}

// edited returns a bbolt file's content after one transaction.
func edited(t *testing.T, content []byte, edit func(*bbolt.Tx) error) []byte {
	path := filepath.Join(t.TempDir(), "copy.db")
	writeFile(t, path, content)
	db, err := bbolt.Open(path, 0o600, nil)
	must(t, err)
	must(t, errors.Join(db.Update(edit), db.Close()))
	return readFile(t, path)
}

func overwritten(content []byte, at int, with []byte) []byte {
	content = slices.Clone(content)
	copy(content[at:], with)
	return content
}

func TestUnusableFileIsRefusedByNameAndKept(t *testing.T) {
	t.Parallel()
	g, l, path := usedFile(t)
	whole, d := readFile(t, path), newDice(t)
	setFormat := func(tx *bbolt.Tx) error { return tx.Bucket([]byte("agent_auth")).Put([]byte("format"), []byte("1000")) }
	addBucket := func(tx *bbolt.Tx) error { _, err := tx.CreateBucket([]byte("orders")); return err }
	for _, c := range []struct {
		name, reason string
		content      []byte
	}{
		{"a line of text", damaged, []byte("not a store\n")},
		{"noise", damaged, d.bytes(len(whole))},
		{"cut short", damaged, whole[:4*pageSize+d.IntN(pageSize)]},
		// bbolt alone would fall back on the other header, and lose a commit.
		{"first header lost", damaged, overwritten(whole, 0, make([]byte, pageSize))},
		{"second header lost", damaged, overwritten(whole, pageSize, make([]byte, pageSize))},
		{"all but the headers lost", damaged, overwritten(whole, 2*pageSize, make([]byte, len(whole)))},
		{"another program's", "not an agent_auth store", edited(t, nil, addBucket)},
		{"a later release's", newer, edited(t, whole, setFormat)},
	} {
		t.Run(c.name, func(t *testing.T) {
			defer g.Stop(t)
			writeFile(t, path, c.content)
			wantFileRefused(t, g.TryLaunch(t), path, c.content, c.reason)
		})
	}
	writeFile(t, path, whole)
	g.Launch(t)
	l.verifyAll()
}

func TestOverwrittenPageIsRefusedOrHarmless(t *testing.T) {
	t.Parallel()
	g, l, path := usedFile(t)
	whole, d := readFile(t, path), newDice(t)
	used := len(bytes.TrimRight(whole, "\x00")) / pageSize
	pages, refusals := d.Perm(used)[:min(used, scaled(8, 100))], 0
	for _, page := range pages {
		content := overwritten(whole, page*pageSize, d.bytes(pageSize))
		writeFile(t, path, content)
		if err := g.TryLaunch(t); err != nil {
			wantFileRefused(t, err, path, content, damaged)
			refusals++
			continue
		}
		l.copied().verify(func(*grant) bool { return true })
		storedEvents(t, g)
		g.Stop(t)
	}
	t.Logf("of %d overwritten pages, %d were refused and the rest did no harm", len(pages), refusals)
}

func fingerprint(t *testing.T, dsn string) string {
	return queryOne[string](t, dsn, `SELECT concat(
		(SELECT md5(string_agg(r::text, '' ORDER BY site, table_name, key)) FROM agent_auth_records r),
		(SELECT string_agg(v::text, '') FROM agent_auth_version v))`)
}

func TestNewerDatabaseIsRefusedByNameAndKept(t *testing.T) {
	t.Parallel()
	for _, column := range []string{"format", "migrations"} {
		t.Run(column, func(t *testing.T) {
			dsn := newDatabase(t)
			g := start(t, onPostgres(dsn, defaultStaleness), withOtherTraffic)
			key := g.Agent(t).AnonymousKey()

			// As when a later release migrates the database under a running node.
			pgtest.Exec(t, dsn, fmt.Sprintf("UPDATE agent_auth_version SET %s = %[1]s + 1", column))
			wantUnavailable(t, g.Agent(t).AuthAnonymous())
			before := fingerprint(t, dsn)
			awaitRead(t, g, key, http.StatusServiceUnavailable, http.StatusOK)
			wantOutOfTouch(t, g, key)
			wantMention(t, g.Log(t), "agent_auth_version", newer)

			g.Stop(t)
			wantMention(t, fmt.Sprint(g.TryLaunch(t)), "caddy exited", "agent_auth_version", newer)
			if fingerprint(t, dsn) != before {
				t.Error("the database was changed")
			}
		})
	}
}

func TestDatabaseWithoutItsVersionIsNamedAndKept(t *testing.T) {
	t.Parallel()
	dsn := newDatabase(t)
	g := start(t, onPostgres(dsn, patientStaleness), withOtherTraffic)
	key := g.Agent(t).AnonymousKey()
	g.Stop(t)
	pgtest.Exec(t, dsn, "CREATE TABLE aside AS TABLE agent_auth_version; DELETE FROM agent_auth_version")
	before := fingerprint(t, dsn)

	g.Launch(t)
	wantOutOfTouch(t, g, key)
	wantMention(t, g.Log(t), "agent_auth_version", damaged)
	if fingerprint(t, dsn) != before {
		t.Error("the database was changed")
	}

	pgtest.Exec(t, dsn, "INSERT INTO agent_auth_version TABLE aside")
	awaitRead(t, g, key, http.StatusOK, http.StatusServiceUnavailable)
}
