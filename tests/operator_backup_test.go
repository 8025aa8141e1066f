package tests

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// startReplacement starts a gateway with g's public_url and provider, on an empty store.
func startReplacement(t *testing.T, g *harness.Gateway, store harness.Store) (*harness.Gateway, operatorShell) {
	t.Helper()
	fresh := harness.Start(t, harness.Config{
		Store: store, Directive: harness.AllFlows, PublicURL: g.URL, Env: []string{"PROVIDER=" + g.Provider.Issuer},
	})
	return fresh, operatorShell{t, fresh}
}

func TestOperatorRestoresABackupWhole(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "")
		ada, blocked, file := harness.NewUser(), harness.NewUser(), filepath.Join(g.Dir, "site.backup")
		spent := g.IDJAG(ada)
		verified, identity := agent.AuthIDJAG(spent).OK(), agent.ClaimedByReadBack(ada.Email).Identity
		revoked := agent.Verified(blocked)
		cli.run("revoke", revoked.RegistrationID)
		wantText(t, "backup", cli.run("backup", file), file, "signing keys")
		wantPrivateFile(t, file)

		fresh, restorer := startReplacement(t, g, store)
		restored := fresh.Agent(t)
		wantDead(t, restored, verified.Credential)
		restored.Get("/agent/jwks.json").OK() // the new site now has keys of its own
		wantText(t, "restore", restorer.run("restore", file), "Restored", "revocation")

		wantEqual(t, "registrations", restorer.run("list", "--json"), cli.run("list", "--json"))
		wantPrefix(t, "the trail", restorer.run("audit", "--json"), cli.run("audit", "--json"))
		wantEqual(t, "keys", restored.Get("/agent/jwks.json").Body, agent.Get("/agent/jwks.json").Body)
		wantActsFor(t, restored, verified.Credential, ada.Email)
		wantActsFor(t, restored, restored.Token(identity.Assertion), ada.Email)
		restored.Refresh(identity.RefreshToken.Value).OK()
		wantDead(t, restored, revoked.Credential)
		restored.AuthIDJAG(spent).WantError(400, "replay_detected")
		restored.AuthIDJAG(g.IDJAG(blocked, afterRevocation)).WantError(401, "interaction_required")
		fresh.AwaitEvent(t, "", "site.restored")
	})
}

func TestOperatorBacksUpUnderLoad(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "")
		var mu sync.Mutex // guards keys
		var keys []string
		acknowledged := func() []string {
			mu.Lock()
			defer mu.Unlock()
			return slices.Clone(keys)
		}
		load, stop := context.WithCancel(t.Context())
		var agents sync.WaitGroup
		defer agents.Wait()
		defer stop()
		for range 2 {
			agents.Go(func() {
				for load.Err() == nil {
					reply, err := agent.Try("POST", "/agent/auth", `{"type":"anonymous"}`)
					if err != nil || reply.Status != 200 {
						t.Errorf("registering during a backup: %v %s", err, reply.Body)
						return
					}
					mu.Lock()
					keys = append(keys, reply.Credential)
					mu.Unlock()
				}
			})
		}
		// More than one page of a list, and of the trail.
		harness.Eventually(t, "registrations", func() bool { return len(acknowledged()) > 500 })
		before, file := acknowledged(), filepath.Join(g.Dir, "site.backup")
		cli.run("backup", file)
		stop()

		fresh, restorer := startReplacement(t, g, store)
		restorer.run("restore", file)
		for _, key := range before {
			wantAlive(t, fresh.Agent(t), key)
		}
		// A registration and its events are one transaction, so a consistent copy has all or none.
		registrations, trail := len(restorer.listed()), restorer.run("audit")
		wantEqual(t, "registration events", strings.Count(trail, "registration.created"), registrations)
		wantEqual(t, "token events", strings.Count(trail, "token.issued"), registrations)
		wantEqual(t, "revoked", restorer.object("revoke", "--all", "--yes").Revoked, registrations)
	})
}

func TestOperatorCannotRestoreABadBackup(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "")
		key, file := agent.AnonymousKey(), filepath.Join(g.Dir, "site.backup")
		cli.run("backup", file)
		whole := readText(t, file)
		lines := slices.Collect(strings.Lines(whole))

		before := cli.state()
		cli.wantFailure(cliRefused, "not empty", "restore", file)
		wantEqual(t, "the site in use", cli.state(), before)

		fresh, restorer := startReplacement(t, g, store)
		before = restorer.state()
		for name, c := range map[string]struct{ content, cause string }{
			"empty":          {"", "does not begin"},
			"foreign":        {"id,email\n", "does not begin"},
			"cut in a line":  {whole[:len(whole)-20], "truncated"},
			"cut at a line":  {strings.Join(lines[:len(lines)-1], ""), "truncated"},
			"lacks a record": {lines[0] + strings.Join(lines[2:], ""), "checksum"},
			"twice":          {whole + whole, "checksum"},
			"newer":          {strings.Replace(whole, `"format":`, `"format":99`, 1), "upgrade"},
		} {
			restorer.wantFailure(cliRefused, c.cause, "restore", fresh.WriteFile(t, name, c.content))
		}
		restorer.wantFailure(cliRefused, "missing.backup", "restore", "missing.backup")
		restorer.wantFailure(cliRefused, "folder", "restore", fresh.Dir)
		wantEqual(t, "the empty site", restorer.state(), before)

		restorer.run("restore", file)
		wantAlive(t, fresh.Agent(t), key)
	})
}

func TestOperatorLosesNoFileToABackup(t *testing.T) {
	t.Parallel()
	g, agent, cli := startOperated(t, harness.Bolt, "")
	file := filepath.Join(t.TempDir(), "site.backup")
	first := cli.object("backup", file).Records
	key := agent.AnonymousKey()
	wantEqual(t, "a later backup has more", cli.object("backup", file).Records > first, true)

	cli.wantFailure(cliRefused, "not a backup", "backup", g.Store)
	cli.wantFailure(cliRefused, "cannot write", "backup", filepath.Join(g.Dir, "missing", "site.backup"))
	g.Restart(t)
	wantAlive(t, agent, key)

	_, _, otherSite := startOperated(t, harness.Bolt, "")
	otherSite.wantFailure(cliRefused, "public_url", "restore", file)

	earlier := readText(t, file)
	g.Stop(t)
	cli.wantFailure(cliUnavailable, "cannot reach", "backup", file)
	wantEqual(t, "the earlier backup", readText(t, file), earlier)
	left, err := os.ReadDir(filepath.Dir(file))
	wantEqual(t, "listing the folder", err, nil)
	wantEqual(t, "files in the folder", len(left), 1)
}
