package faults

import (
	"bytes"
	"flag"
	"net/http"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

var previous = flag.String("previous", "", "the absolute path of a Caddy built with a release that writes an earlier format")

const newerFormat = "format is newer than this release reads"

// previousCommand is the command that runs g on the earlier release.
func previousCommand(t *testing.T, g *harness.Gateway) *exec.Cmd {
	if *previous == "" {
		t.Skip("-previous names no earlier release")
	}
	command := g.Command(t.Context(), t, "run", "--config", "Caddyfile")
	command.Path = *previous
	return command
}

func launchPrevious(t *testing.T, g *harness.Gateway) (kill func()) {
	command := previousCommand(t, g)
	must(t, command.Start())
	kill = func() { _, _ = command.Process.Kill(), command.Wait() }
	t.Cleanup(kill)
	harness.Eventually(t, "the earlier release to serve", func() bool {
		reply, err := g.Agent(t).Try(http.MethodGet, "/auth.md", "")
		return err == nil && reply.Status == http.StatusOK
	})
	return kill
}

func TestUpgradeKeepsEverythingAndShutsOutTheEarlierRelease(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := preparePopulated(t, onNew(t, store), "")
		kill := launchPrevious(t, g)
		held := populate(t, g)
		kill()

		g.Launch(t)
		held.wantUnexpired(t, g)
		held.wantLasting(t, g)
		backup := backUp(t, g)
		g.Stop(t)

		output, err := previousCommand(t, g).CombinedOutput()
		if err == nil || !bytes.Contains(output, []byte(newerFormat)) {
			t.Errorf("the earlier release ended with %v, and should have refused the store:\n%s", err, output)
		}
		empty := preparePopulated(t, onBolt(filepath.Join(t.TempDir(), "store.db")), "")
		launchPrevious(t, empty)
		wantMention(t, empty.CLI(t, "agent-auth", "restore", backup).Stderr, newerFormat)
	})
}

func TestANodeOfTheEarlierReleaseFailsClosed(t *testing.T) {
	t.Parallel()
	old := prepare(t, onPostgres(newDatabase(t)+harness.PatientConnect, defaultStaleness), harness.AllFlows)
	launchPrevious(t, old)
	cached := old.Agent(t).AnonymousKey()
	awaitRead(t, old, cached, http.StatusOK, http.StatusServiceUnavailable)

	upgraded := old.AddNode(t)
	wantUnavailable(t, read(t, old, upgraded.Agent(t).AnonymousKey()))
	wantUnavailable(t, old.Agent(t).AuthAnonymous())
	awaitRead(t, old, cached, http.StatusServiceUnavailable, http.StatusOK)
	awaitRead(t, upgraded, cached, http.StatusOK, http.StatusServiceUnavailable)
}
