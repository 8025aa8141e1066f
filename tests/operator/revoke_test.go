package operator

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestOperatorRevokesBlocksAndUnblocks(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "")
		user := harness.NewUser()
		target, sibling := agent.Verified(user), agent.ClaimedKey(user.Email)
		id, assertion := target.RegistrationID, agent.IdentityIDJAG(g.IDJAG(user)).OK().Assertion
		want.Alive(t, agent, target.Credential)

		want.Equal(t, "revoke", cli.Run("revoke", id), "Revoked 1 registration.\n")
		want.Dead(t, agent, target.Credential)
		agent.Exchange(assertion).WantError(400, "invalid_grant")
		want.Alive(t, agent, sibling.Credential)
		want.Equal(t, "revoked again", cli.Object("revoke", id).Revoked, 0)
		want.Text(t, "the list", cli.Run("list", "--status", "revoked"), id, "revoked,blocked")

		g.Restart(t)
		agent.AuthIDJAG(g.IDJAG(user, harness.AfterRevocation)).WantError(401, "interaction_required")
		want.Text(t, "unblock", cli.Run("unblock", id), id)
		want.ActsFor(t, agent, agent.Verified(user, harness.AfterRevocation).Credential, user.Email)
		want.Dead(t, agent, target.Credential)
		agent.Exchange(assertion).WantError(400, "invalid_grant")
		for _, name := range []string{"registration.revoked", "registration.unblocked"} {
			want.Text(t, name, g.AwaitEvent(t, id, name).Line, `"by":"operator"`)
		}
	})
}

func TestOperatorRevokesAUserAProviderAndAll(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, harness.Tenant("other", "first_link trust"))
		ada, grace := harness.NewUser(), harness.NewUser()
		ofUser := []string{agent.Verified(ada).Credential, agent.ClaimedKey(ada.Email).Credential}
		ofProvider := agent.Verified(grace).Credential
		rest := []string{agent.Verified(grace, harness.AsTenant(g, "other")...).Credential, agent.AnonymousKey()}
		pending := agent.IdentityEmail(grace.Email).OK()

		want.Equal(t, "a user's", cli.Object("revoke", "--user", ada.Email).Revoked, 2)
		want.Dead(t, agent, ofUser...)
		want.Alive(t, agent, ofProvider)

		want.Equal(t, "a provider's", cli.Object("revoke", "--provider", g.Provider.Issuer).Revoked, 1)
		want.Dead(t, agent, ofProvider)
		for _, token := range rest {
			want.Alive(t, agent, token)
		}

		want.Equal(t, "all", cli.Run("revoke", "--all", "--yes"), "Revoked 3 registrations.\n")
		want.Dead(t, agent, rest...)
		agent.Poll(pending.ClaimToken).WantError(400, "expired_token")
		want.Set(t, "revoked", cli.Listed("--status", "revoked"), cli.Listed())
		want.Equal(t, "events", strings.Count(cli.Run("audit"), "registration.revoked"), 6)

		// Only the user's revocation blocks.
		agent.AuthIDJAG(g.IDJAG(ada, harness.AfterRevocation)).WantError(401, "interaction_required")
		want.Alive(t, agent, agent.Verified(grace, harness.AfterRevocation).Credential)
		want.Alive(t, agent, agent.AnonymousKey())
		want.Dead(t, agent, ofProvider)
	})
}

func TestOperatorRemovesAProvider(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		other := harness.Tenant("other", "first_link trust")
		g, agent, cli := startOperated(t, store, other)
		user := harness.NewUser()
		removed, kept := agent.Verified(user, harness.AsTenant(g, "other")...).Credential, agent.Verified(user).Credential
		assertion := agent.IdentityIDJAG(g.IDJAG(user, harness.AsTenant(g, "other")...)).OK().Assertion
		want.Alive(t, agent, removed)

		g.Reload(t, harness.Config{Directive: harness.AllFlows})
		want.Dead(t, agent, removed)
		agent.Exchange(assertion).WantError(400, "invalid_grant")
		agent.AuthIDJAG(g.IDJAG(user, harness.AsTenant(g, "other")...)).WantError(400, "invalid_issuer")
		want.Alive(t, agent, kept)

		want.Equal(t, "revoked", cli.Object("revoke", "--provider", g.Provider.Issuer+"/other").Revoked, 1)
		g.Reload(t, harness.Config{Directive: harness.AllFlows + other})
		want.Dead(t, agent, removed)
	})
}

func TestOperatorRotatesKeys(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g, agent, cli := startOperated(t, store, "sign_identity")
		signer := func(token string) string {
			var header struct{ Kid string }
			segment, _, _ := strings.Cut(token, ".")
			want.Equal(t, "decoding a header", json.Unmarshal(harness.DecodeSegment(t, segment), &header), nil)
			return header.Kid
		}
		published := func() string { return agent.Get("/agent/jwks.json").OK().Body }
		old := agent.IdentityAnonymous().OK().Assertion
		token := agent.Token(old)
		want.Equal(t, "the identity's key", signer(want.Alive(t, agent, token).Get("X-Agent-Identity")), signer(old))

		second := cli.Object("rotate-keys").KeyID
		want.Equal(t, "a new assertion's key", signer(agent.IdentityAnonymous().OK().Assertion), second)
		want.Equal(t, "the identity's key", signer(want.Alive(t, agent, token).Get("X-Agent-Identity")), second)
		g.Restart(t)
		want.Text(t, "the keys", published(), signer(old), second)
		want.Alive(t, agent, agent.Token(old))

		third := cli.Object("rotate-keys", "--drop-old").KeyID
		want.Text(t, "the keys", published(), third)
		want.NoText(t, "the keys", published(), signer(old), second)
		want.Equal(t, "the identity's key", signer(want.Alive(t, agent, token).Get("X-Agent-Identity")), third)
		g.AwaitEvent(t, "", "keys.rotated")
	})
}
