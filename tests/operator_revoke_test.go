package tests

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestOperatorRevokesBlocksAndUnblocks(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "")
		user := harness.NewUser()
		target, sibling := agent.Verified(user), agent.ClaimedKey(user.Email)
		id, assertion := target.RegistrationID, agent.IdentityIDJAG(g.IDJAG(user)).OK().Assertion
		wantAlive(t, agent, target.Credential)

		wantEqual(t, "revoke", cli.run("revoke", id), "Revoked 1 registration.\n")
		wantDead(t, agent, target.Credential)
		agent.Exchange(assertion).WantError(400, "invalid_grant")
		wantAlive(t, agent, sibling.Credential)
		wantEqual(t, "revoked again", cli.object("revoke", id).Revoked, 0)
		wantText(t, "the list", cli.run("list", "--status", "revoked"), id, "revoked,blocked")

		g.Restart(t)
		agent.AuthIDJAG(g.IDJAG(user, afterRevocation)).WantError(401, "interaction_required")
		wantText(t, "unblock", cli.run("unblock", id), id)
		wantActsFor(t, agent, agent.Verified(user, afterRevocation).Credential, user.Email)
		wantDead(t, agent, target.Credential)
		agent.Exchange(assertion).WantError(400, "invalid_grant")
		for _, name := range []string{"registration.revoked", "registration.unblocked"} {
			wantText(t, name, g.AwaitEvent(t, id, name).Line, `"by":"operator"`)
		}
	})
}

func TestOperatorRevokesAUserAProviderAndAll(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, tenant("other", "first_link trust"))
		ada, grace := harness.NewUser(), harness.NewUser()
		ofUser := []string{agent.Verified(ada).Credential, agent.ClaimedKey(ada.Email).Credential}
		ofProvider := agent.Verified(grace).Credential
		rest := []string{agent.Verified(grace, asTenant(g, "other")...).Credential, agent.AnonymousKey()}
		pending := agent.IdentityEmail(grace.Email).OK()

		wantEqual(t, "a user's", cli.object("revoke", "--user", ada.Email).Revoked, 2)
		wantDead(t, agent, ofUser...)
		wantAlive(t, agent, ofProvider)

		wantEqual(t, "a provider's", cli.object("revoke", "--provider", g.Provider.Issuer).Revoked, 1)
		wantDead(t, agent, ofProvider)
		for _, token := range rest {
			wantAlive(t, agent, token)
		}

		wantEqual(t, "all", cli.run("revoke", "--all", "--yes"), "Revoked 3 registrations.\n")
		wantDead(t, agent, rest...)
		agent.Poll(pending.ClaimToken).WantError(400, "expired_token")
		wantSet(t, "revoked", cli.listed("--status", "revoked"), cli.listed())
		wantEqual(t, "events", strings.Count(cli.run("audit"), "registration.revoked"), 6)

		// Only the user's revocation blocks.
		agent.AuthIDJAG(g.IDJAG(ada, afterRevocation)).WantError(401, "interaction_required")
		wantAlive(t, agent, agent.Verified(grace, afterRevocation).Credential)
		wantAlive(t, agent, agent.AnonymousKey())
		wantDead(t, agent, ofProvider)
	})
}

func TestOperatorRemovesAProvider(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		other := tenant("other", "first_link trust")
		g, agent, cli := startOperated(t, store, other)
		user := harness.NewUser()
		removed, kept := agent.Verified(user, asTenant(g, "other")...).Credential, agent.Verified(user).Credential
		assertion := agent.IdentityIDJAG(g.IDJAG(user, asTenant(g, "other")...)).OK().Assertion
		wantAlive(t, agent, removed)

		g.Reload(t, harness.Config{Directive: harness.AllFlows})
		wantDead(t, agent, removed)
		agent.Exchange(assertion).WantError(400, "invalid_grant")
		agent.AuthIDJAG(g.IDJAG(user, asTenant(g, "other")...)).WantError(400, "invalid_issuer")
		wantAlive(t, agent, kept)

		wantEqual(t, "revoked", cli.object("revoke", "--provider", g.Provider.Issuer+"/other").Revoked, 1)
		g.Reload(t, harness.Config{Directive: harness.AllFlows + other})
		wantDead(t, agent, removed)
	})
}

func TestOperatorRotatesKeys(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "sign_identity")
		signer := func(token string) string {
			var header struct{ Kid string }
			segment, _, _ := strings.Cut(token, ".")
			wantEqual(t, "decoding a header", json.Unmarshal(decodeSegment(t, segment), &header), nil)
			return header.Kid
		}
		published := func() string { return agent.Get("/agent/jwks.json").OK().Body }
		old := agent.IdentityAnonymous().OK().Assertion
		token := agent.Token(old)
		wantEqual(t, "the identity's key", signer(wantAlive(t, agent, token).Get("X-Agent-Identity")), signer(old))

		second := cli.object("rotate-keys").KeyID
		wantEqual(t, "a new assertion's key", signer(agent.IdentityAnonymous().OK().Assertion), second)
		wantEqual(t, "the identity's key", signer(wantAlive(t, agent, token).Get("X-Agent-Identity")), second)
		g.Restart(t)
		wantText(t, "the keys", published(), signer(old), second)
		wantAlive(t, agent, agent.Token(old))

		third := cli.object("rotate-keys", "--drop-old").KeyID
		wantText(t, "the keys", published(), third)
		wantNoText(t, "the keys", published(), signer(old), second)
		wantEqual(t, "the identity's key", signer(wantAlive(t, agent, token).Get("X-Agent-Identity")), third)
		g.AwaitEvent(t, "", "keys.rotated")
	})
}
