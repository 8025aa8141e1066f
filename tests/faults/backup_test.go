package faults

import (
	"bytes"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// registrations leaves out last uses, which are written some time after the use.
func registrations(t *testing.T, g *harness.Gateway) []adminapi.Registration {
	t.Helper()
	all := listed[adminapi.Registration](t, g, "list")
	for i := range all {
		all[i].LastUsedAt = time.Time{}
	}
	return all
}

func wantTrailBegins(t *testing.T, got, want []adminapi.Event) {
	t.Helper()
	if len(want) == 0 || !slices.Equal(got[:min(len(got), len(want))], want) {
		t.Errorf("want the audit trail to begin with\n%+v\ngot\n%+v", want, got)
	}
}

func backUp(t *testing.T, g *harness.Gateway) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "site.backup")
	operate(t, g, "backup", path)
	return path
}

// move restores a site on a node with a new store, and stops the old node.
func move(t *testing.T, from *harness.Gateway, store harness.Store) (to *harness.Gateway) {
	t.Helper()
	to = from.AddNode(t, onNew(t, store))
	publishedKeys(t, to) // its own, which the restore must replace
	operate(t, to, "restore", backUp(t, from))
	if got, want := registrations(t, to), registrations(t, from); !reflect.DeepEqual(got, want) {
		t.Errorf("on %s, want the registrations\n%+v\ngot\n%+v", store, want, got)
	}
	if got, want := publishedKeys(t, to), publishedKeys(t, from); got != want {
		t.Errorf("on %s, want the keys %s, got %s", store, want, got)
	}
	wantTrailBegins(t, storedEvents(t, to), storedEvents(t, from))
	from.Stop(t)
	return to
}

func TestBackupMovesASiteToPostgresAndBack(t *testing.T) {
	t.Parallel()
	g := preparePopulated(t, onNew(t, harness.Bolt), "")
	g.Launch(t)
	stale := g.IDJAG(gone, fromIssuer...)
	p := populate(t, g)
	for _, store := range []harness.Store{harness.Postgres, harness.Bolt} {
		spent, email := idjagFor(g, harness.NewUser()), harness.NewEmail()
		g.Agent(t).AuthIDJAG(spent).OK()
		underWay := g.Agent(t).AuthEmail(email).OK()

		g = move(t, g, store)
		p.wantUnexpired(t, g)
		p.wantLasting(t, g)
		agent := g.Agent(t)
		agent.AuthIDJAG(spent).WantError(400, "replay_detected")
		agent.AuthIDJAG(stale).WantError(400, "expired")
		wantActsFor(t, g, agent.AuthComplete(underWay.ClaimToken, g.Mail.Next(t, email).Code()).OK().Credential, email)
	}

	// A backup holds no indexes, so this needs those that the restore built.
	operate(t, g, "revoke", "--user", ada.Email)
	wantDead(t, g, slices.Concat(p.Keys, p.Tokens)...)
}

func TestRestoreReachesTheOtherNode(t *testing.T) {
	t.Parallel()
	old := start(t, onNew(t, harness.Bolt), harness.AllFlows)
	registered := old.Agent(t).IdentityAnonymous().OK()
	token := old.Agent(t).Token(registered.Assertion)
	a := old.AddNode(t, onNew(t, harness.Postgres))
	b := a.AddNode(t)
	publishedKeys(t, b)
	wantDead(t, b, token)

	operate(t, a, "restore", backUp(t, old))
	wantAlive(t, b, token, b.Agent(t).Token(registered.Assertion))
	harness.Eventually(t, "the restored keys", func() bool { return publishedKeys(t, b) == publishedKeys(t, old) })
}

func TestBackupUnderLoadHoldsAllThatCameBefore(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, d := start(t, onNew(t, store), loadSite), newDice(t)
		earlier, meanwhile := newLoad(t, g, d), newLoad(t, g, d)
		earlier.during(func() { earlier.awaitWrites(int64(scaled(100, 3000))) })
		var path string
		meanwhile.during(func() {
			meanwhile.awaitWrites(20)
			path = backUp(t, g)
		})

		earlier.g = g.AddNode(t, onNew(t, store))
		operate(t, earlier.g, "restore", path)
		earlier.verifyAll()
		// In a consistent copy, no registration is without its event, nor the reverse.
		created, all := countEvents(storedEvents(t, earlier.g), "registration.created"), registrations(t, earlier.g)
		if len(created) != len(all) || slices.ContainsFunc(all, func(r adminapi.Registration) bool { return created[r.ID] != 1 }) {
			t.Errorf("the %d registrations do not match the %d that were audited", len(all), len(created))
		}
	})
}

func TestUnusableBackupIsRefusedByName(t *testing.T) {
	t.Parallel()
	old, d := start(t, onNew(t, harness.Bolt), harness.AllFlows), newDice(t)
	key := old.Agent(t).AnonymousKey()
	path := backUp(t, old)
	whole, g := readFile(t, path), old.AddNode(t, onNew(t, harness.Bolt))
	wantRefused := func(content []byte, reason string) {
		t.Helper()
		result := g.CLI(t, "agent-auth", "restore", g.WriteFile(t, "refused", string(content)))
		if wantMention(t, result.Stderr, reason); result.ExitCode != 1 {
			t.Errorf("want exit code 1, got %d", result.ExitCode)
		}
	}
	records := bytes.IndexByte(whole, '\n') + 1
	for range scaled(2, 50) {
		at := records + d.IntN(bytes.LastIndex(whole, []byte(`{"sha256"`))-records)
		wantRefused(whole[:at], damaged)
		wantRefused(overwritten(whole, at, []byte{whole[at] ^ 1<<d.IntN(8)}), damaged)
	}
	wantRefused(bytes.Replace(whole, []byte(`"format":`), []byte(`"format":100`), 1), newer)
	wantDead(t, g, key)

	operate(t, g, "restore", path)
	g.Agent(t).Revoke(key).OK()
	wantRefused(whole, "not empty")
	wantDead(t, g, key)
}
