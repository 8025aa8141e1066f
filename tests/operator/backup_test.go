package operator

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// startReplacement starts a gateway with g's public_url and provider, on an empty store.
func startReplacement(t *testing.T, g *harness.Gateway, store harness.Store) (*harness.Gateway, harness.Operator) {
	t.Helper()
	fresh := harness.Start(t, harness.Config{
		Store: store, Directive: harness.AllFlows, PublicURL: g.URL, Env: []string{"PROVIDER=" + g.Provider.Issuer},
	})
	return fresh, fresh.Operator(t)
}

func TestOperatorRestoresABackupWhole(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "")
		ada, blocked, file := harness.NewUser(), harness.NewUser(), filepath.Join(g.Dir, "site.backup")
		spent := g.IDJAG(ada)
		verified, identity := agent.AuthIDJAG(spent).OK(), agent.ClaimedByReadBack(ada.Email).Identity
		revoked := agent.Verified(blocked)
		cli.Run("revoke", revoked.RegistrationID)
		want.Text(t, "backup", cli.Run("backup", file), file, "signing keys")
		want.PrivateFile(t, file)

		fresh, restorer := startReplacement(t, g, store)
		restored := fresh.Agent(t)
		want.Dead(t, restored, verified.Credential)
		restored.Get("/agent/jwks.json").OK() // the new site now has keys of its own
		want.Text(t, "restore", restorer.Run("restore", file), "Restored", "revocation")

		want.Equal(t, "registrations", restorer.Run("list", "--json"), cli.Run("list", "--json"))
		want.Prefix(t, "the trail", restorer.Run("audit", "--json"), cli.Run("audit", "--json"))
		want.Equal(t, "keys", restored.Get("/agent/jwks.json").Body, agent.Get("/agent/jwks.json").Body)
		want.ActsFor(t, restored, verified.Credential, ada.Email)
		want.ActsFor(t, restored, restored.Token(identity.Assertion), ada.Email)
		restored.Refresh(identity.RefreshToken.Value).OK()
		want.Dead(t, restored, revoked.Credential)
		restored.AuthIDJAG(spent).WantError(400, "replay_detected")
		restored.AuthIDJAG(g.IDJAG(blocked, harness.AfterRevocation)).WantError(401, "interaction_required")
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
		cli.Run("backup", file)
		stop()

		fresh, restorer := startReplacement(t, g, store)
		restorer.Run("restore", file)
		for _, key := range before {
			want.Alive(t, fresh.Agent(t), key)
		}
		// A registration and its events are one transaction, so a consistent copy has all or none.
		registrations, trail := len(restorer.Listed()), restorer.Run("audit")
		want.Equal(t, "registration events", strings.Count(trail, "registration.created"), registrations)
		want.Equal(t, "token events", strings.Count(trail, "token.issued"), registrations)
		want.Equal(t, "revoked", restorer.Object("revoke", "--all", "--yes").Revoked, registrations)
	})
}

func TestOperatorCannotRestoreABadBackup(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "")
		key, file := agent.AnonymousKey(), filepath.Join(g.Dir, "site.backup")
		cli.Run("backup", file)
		whole := harness.ReadText(t, file)
		lines := slices.Collect(strings.Lines(whole))

		before := cli.State()
		cli.WantFailure(cliRefused, "not empty", "restore", file)
		want.Equal(t, "the site in use", cli.State(), before)

		fresh, restorer := startReplacement(t, g, store)
		before = restorer.State()
		for name, c := range map[string]struct{ content, cause string }{
			"empty":          {"", "does not begin"},
			"foreign":        {"id,email\n", "does not begin"},
			"cut in a line":  {whole[:len(whole)-20], "truncated"},
			"cut at a line":  {strings.Join(lines[:len(lines)-1], ""), "truncated"},
			"lacks a record": {lines[0] + strings.Join(lines[2:], ""), "checksum"},
			"twice":          {whole + whole, "checksum"},
			"newer":          {strings.Replace(whole, `"format":`, `"format":99`, 1), "upgrade"},
		} {
			restorer.WantFailure(cliRefused, c.cause, "restore", fresh.WriteFile(t, name, c.content))
		}
		restorer.WantFailure(cliRefused, "missing.backup", "restore", "missing.backup")
		restorer.WantFailure(cliRefused, "folder", "restore", fresh.Dir)
		want.Equal(t, "the empty site", restorer.State(), before)

		restorer.Run("restore", file)
		want.Alive(t, fresh.Agent(t), key)
	})
}

func TestOperatorLosesNoFileToABackup(t *testing.T) {
	t.Parallel()
	g, agent, cli := startOperated(t, harness.Bolt, "")
	file := filepath.Join(t.TempDir(), "site.backup")
	first := cli.Object("backup", file).Records
	key := agent.AnonymousKey()
	want.Equal(t, "a later backup has more", cli.Object("backup", file).Records > first, true)

	cli.WantFailure(cliRefused, "not a backup", "backup", g.Store)
	cli.WantFailure(cliRefused, "cannot write", "backup", filepath.Join(g.Dir, "missing", "site.backup"))
	g.Restart(t)
	want.Alive(t, agent, key)

	_, _, otherSite := startOperated(t, harness.Bolt, "")
	otherSite.WantFailure(cliRefused, "public_url", "restore", file)

	earlier := harness.ReadText(t, file)
	g.Stop(t)
	cli.WantFailure(cliUnavailable, "cannot reach", "backup", file)
	want.Equal(t, "the earlier backup", harness.ReadText(t, file), earlier)
	left, err := os.ReadDir(filepath.Dir(file))
	want.Equal(t, "listing the folder", err, nil)
	want.Equal(t, "files in the folder", len(left), 1)
}

func TestOperatorMovesASiteToAnotherDomain(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "authorization_code")
		ada, blocked, file := harness.NewUser(), harness.NewUser(), filepath.Join(g.Dir, "site.backup")
		verified, identity := agent.Verified(ada), agent.ClaimedByReadBack(ada.Email).Identity
		revoked := agent.Verified(blocked)
		cli.Run("revoke", revoked.RegistrationID)
		client := agent.RegisterClient(nil)
		session := client.SignIn(ada.Email)
		cli.Run("backup", file)

		moved := harness.Start(t, harness.Config{
			Store: store, Directive: harness.AllFlows + "authorization_code", PublicURL: "https://new.example.com", Env: []string{"PROVIDER=" + g.Provider.Issuer},
		})
		restorer, restored := moved.Operator(t), moved.Agent(t)
		want.Text(t, "without --from", moved.CLI(t, "agent-auth", "restore", file).Stderr, g.URL, "--from")
		want.Text(t, "another site's", moved.CLI(t, "agent-auth", "restore", file, "--from", "https://other.example.com").Stderr, g.URL, "other.example.com")
		want.Dead(t, restored, verified.Credential)
		restorer.Run("restore", file, "--from", strings.ToUpper(g.URL)+"/")

		want.Equal(t, "registrations", restorer.Run("list", "--json"), cli.Run("list", "--json"))
		want.ActsFor(t, restored, verified.Credential, ada.Email)
		want.ActsFor(t, restored, restored.Token(identity.Assertion), ada.Email)
		restored.Refresh(identity.RefreshToken.Value).OK()
		want.ActsFor(t, restored, client.Via(restored).Refresh(session.RefreshToken).Tokens().AccessToken, ada.Email)
		want.Dead(t, restored, revoked.Credential)
		restored.AuthIDJAG(g.Provider.IDJAG(moved.URL, blocked, harness.AfterRevocation)).WantError(401, "interaction_required")
		want.Equal(t, "the delegation", restored.AuthIDJAG(g.Provider.IDJAG(moved.URL, ada)).OK().RegistrationID, verified.RegistrationID)
		restored.AuthIDJAG(g.IDJAG(ada)).WantError(400, "invalid_audience")
	})
}
