package providers

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestProviderKeyKinds(t *testing.T) {
	t.Parallel()
	var good []*provider.Key
	for _, algorithm := range []string{"RS256", "RS512", "PS256", "ES256", "ES384", "ES512", "EdDSA"} {
		good = append(good, provider.NewKey(algorithm))
	}
	unlabelled, unreadable := provider.NewKey("RS256"), provider.NewKey("ES256")
	delete(unlabelled.JWK, "alg")
	unreadable.JWK["kty"] = "future"
	good = append(good, unlabelled)
	bad := []*provider.Key{unreadable, provider.NewKey("HS256"), provider.NewRSAKey("RS256", 1024)}

	g := harness.Prepare(t, harness.Config{Directive: harness.TrustedProvider})
	g.Provider.Publish(slices.Concat(bad, good)...)
	g.Launch(t)
	for _, key := range good {
		g.Agent(t).Verified(harness.NewUser(), provider.SignedBy(key))
	}
	for _, key := range bad {
		g.Agent(t).AuthIDJAG(g.IDJAG(harness.NewUser(), provider.SignedBy(key))).WantError(400, "")
	}
}

func TestProviderKeysAreCachedAndRotate(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.TrustedProvider})
	agent, user := g.Agent(t), harness.NewUser()
	register := func() harness.Reply { return agent.AuthIDJAG(g.IDJAG(user)) }

	g.Provider.SetFault(provider.Fault{Delay: 200 * time.Millisecond})
	want.Equal(t, "accepted", harness.AtOnce(t, 8, register)[200], 8)
	register().OK()
	want.Equal(t, "fetches of the first key", g.Provider.Fetches(provider.JWKSPath), 1)

	withdrawn := g.Provider.Keys()[0]
	g.Provider.Rotate()
	rotated := time.Now()
	want.Equal(t, "accepted after the rotation", harness.AtOnce(t, 8, register)[200], 8)
	agent.AuthIDJAG(g.IDJAG(user, provider.SignedBy(withdrawn))).WantError(400, "invalid_signature")
	for range 10 {
		agent.AuthIDJAG(g.IDJAG(user, provider.SignedBy(provider.NewKey("ES256")))).WantError(400, "invalid_signature")
	}
	want.Equal(t, "too many fetches", g.Provider.Fetches(provider.JWKSPath) > 2+int(time.Since(rotated)/(30*time.Second)), false)

	g.Provider.SetFault(provider.Fault{Down: true})
	register().OK()
}

func TestProviderKeysUnreachable(t *testing.T) {
	t.Parallel()
	g := harness.Prepare(t, harness.Config{Directive: harness.TrustedProvider + harness.ClientLine})
	g.Provider.SetFault(provider.Fault{Down: true})
	g.Launch(t)
	agent, user := g.Agent(t), harness.NewUser()
	idjag := g.IDJAG(user)
	agent.AuthIDJAG(idjag).WantError(503, "temporarily_unavailable")
	agent.IdentityIDJAG(idjag).WantError(503, "temporarily_unavailable")
	harness.ExchangeAsClient(agent, g.IDJAG(user, harness.ForClient)).WantError(503, "temporarily_unavailable")
	agent.Logout(g.Provider.Logout(g.URL, user)).WantError(503, "temporarily_unavailable")
	agent.Notify(g.Provider.Event(g.URL, user)).WantStatus(503)

	g.Provider.SetFault(provider.Fault{})
	harness.Eventually(t, "the same ID-JAG to be accepted", func() bool { return agent.AuthIDJAG(idjag).Status == 200 })
}

func TestProviderKeysAreFoundThroughMetadata(t *testing.T) {
	t.Parallel()
	oauth, openID := provider.Start(t), provider.Start(t)
	directive := ""
	for path, p := range map[string]*provider.Provider{provider.MetadataPath: oauth, provider.OpenIDPath: openID} {
		for _, usual := range []string{provider.JWKSPath, provider.MetadataPath, provider.OpenIDPath} {
			p.Handle(usual, http.NotFoundHandler())
		}
		p.Handle(path, provider.Document(p.Metadata("/v1/keys")))
		p.Handle("/v1/keys", p.KeySet())
		directive += "provider " + p.Issuer + " {\nfirst_link trust\n}\n"
	}
	g := harness.Start(t, harness.Config{Directive: directive})
	g.Agent(t).AuthIDJAG(oauth.IDJAG(g.URL, harness.NewUser())).OK()
	g.Agent(t).AuthIDJAG(openID.IDJAG(g.URL, harness.NewUser())).OK()
}
