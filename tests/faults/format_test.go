package faults

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// The files of a fixture, which is a folder in testdata.
const (
	boltFile   = "store.db.gz"
	dumpFile   = "store.sql"
	backupFile = "site.backup"

	boltFacts     = "bolt.json" // also describes the backup
	postgresFacts = "postgres.json"
)

// facts is what a fixture held when it was made.
type facts struct {
	population
	Narrowings *narrowings `json:"narrowings"` // nil in format 1
	// Until is the earliest that a lifetime can end, the audit trail's included.
	Until         time.Time               `json:"until"`
	Registrations []adminapi.Registration `json:"registrations"`
	Events        []adminapi.Event        `json:"events"`
}

func TestEveryFormatStillOpens(t *testing.T) {
	t.Parallel()
	fixtures, err := filepath.Glob("testdata/format*")
	if err != nil || len(fixtures) == 0 {
		t.Fatalf("found no fixtures (%v)", err)
	}
	for _, dir := range fixtures {
		t.Run(filepath.Base(dir)+"/bolt", func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "store.db")
			writeFile(t, path, unzipped(t, filepath.Join(dir, boltFile)))
			wantFacts(t, startForFixture(t, onBolt(path)), filepath.Join(dir, boltFacts))
		})
		t.Run(filepath.Base(dir)+"/postgres", func(t *testing.T) {
			dsn := newDatabase(t)
			pgtest.Exec(t, dsn, string(readFile(t, filepath.Join(dir, dumpFile))))
			wantFacts(t, startForFixture(t, onPostgres(dsn, patientStaleness)), filepath.Join(dir, postgresFacts))
		})
		t.Run(filepath.Base(dir)+"/backup", func(t *testing.T) {
			harness.EachStore(t, func(t *testing.T, store harness.Store) {
				g := startForFixture(t, onNew(t, store))
				operate(t, g, "restore", g.WriteFile(t, backupFile, string(readFile(t, filepath.Join(dir, backupFile)))))
				wantFacts(t, g, filepath.Join(dir, boltFacts))
			})
		})
	}
}

func unzipped(t *testing.T, path string) []byte {
	reader, err := gzip.NewReader(bytes.NewReader(readFile(t, path)))
	must(t, err)
	content, err := io.ReadAll(reader)
	must(t, err)
	return content
}

func wantFacts(t *testing.T, g *harness.Gateway, path string) {
	var want facts
	must(t, json.Unmarshal(readFile(t, path), &want))
	unexpired := time.Until(want.Until) > time.Hour
	got := registrations(t, g)
	if want.Narrowings == nil {
		dropImpliedConsents(t, got)
	}
	for _, registration := range want.Registrations {
		if !want.mayBeSwept(registration, unexpired) && !slices.ContainsFunc(got, func(r adminapi.Registration) bool { return reflect.DeepEqual(r, registration) }) {
			t.Errorf("want %+v among %+v", registration, got)
		}
	}
	if unexpired {
		wantTrailBegins(t, storedEvents(t, g), want.Events)
		want.wantUnexpired(t, g)
		if want.Narrowings != nil {
			want.Narrowings.wantUnexpired(t, g)
		}
	}
	want.wantLasting(t, g)

	// The store takes changes to its old records too.
	operate(t, g, "unblock", want.Blocked)
	wantActsFor(t, g, g.Agent(t).AuthIDJAG(idjagFor(g, blocked)).OK().Credential, blocked.Email)
	operate(t, g, "revoke", "--user", ada.Email)
	g.Restart(t)
	wantDead(t, g, slices.Concat(want.Keys, want.Revoked)...)
}

// dropImpliedConsents checks and removes what format 1 did not list: a person
// approved the scopes that the registration holds, with no end.
func dropImpliedConsents(t *testing.T, all []adminapi.Registration) {
	for i, r := range all {
		if r.Consent != nil && (!slices.Equal(r.Consent.Scopes, r.Scopes) || !r.Consent.EndsAt.IsZero()) {
			t.Errorf("%s holds %q, but its consent is %+v", r.ID, r.Scopes, r.Consent)
		}
		all[i].Consent = nil
	}
}

// mayBeSwept reports whether time alone may have changed a registration. Of the
// revoked ones, only a provider's delegations are kept for good.
func (f *facts) mayBeSwept(r adminapi.Registration, unexpired bool) bool {
	if r.Status == "revoked" {
		return r.Provider == ""
	}
	// A claimed one ends after its last credential.
	gaveItsKeyBack := slices.ContainsFunc(f.Events, func(e adminapi.Event) bool {
		return e.RegistrationID == r.ID && e.Name == "token.revoked" && e.By == "agent"
	})
	return r.Status == "claimed" && (gaveItsKeyBack || !unexpired) || !unexpired && !r.ExpiresAt.IsZero()
}
