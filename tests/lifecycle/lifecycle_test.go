package lifecycle

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestEverythingSurvivesARestart(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.Start(t, harness.Config{Store: store, Directive: harness.AllFlows})
		agent, user, gone := g.Agent(t), harness.NewUser(), harness.NewUser()
		key, identity := agent.ClaimedKey(user.Email).Credential, agent.ClaimedByReadBack(user.Email).Identity
		open, ceremony := harness.StartMailedClaim(t, g), agent.IdentityEmail(user.Email).OK().Claim
		decision := g.Person(t, user.Email).Prove(ceremony.VerificationURI)
		spent, revoked, stale := g.IDJAG(user), agent.Verified(gone).Credential, g.IDJAG(gone)
		delegation := agent.AuthIDJAG(spent).OK()
		agent.Logout(g.Provider.Logout(g.URL, gone)).OK()
		keys := agent.Get("/agent/jwks.json").OK().Body

		g.Restart(t)
		want.Equal(t, "the signing keys", agent.Get("/agent/jwks.json").OK().Body, keys)
		for _, token := range []string{key, delegation.Credential, agent.Token(identity.Assertion)} {
			want.ActsFor(t, agent, token, user.Email)
		}
		want.Equal(t, "registration_id", agent.Verified(user).RegistrationID, delegation.RegistrationID)
		agent.Refresh(identity.RefreshToken.Value).OK()
		agent.AuthComplete(open.ClaimToken, open.Mail.Code()).OK()
		decision.Press(0, "user_code="+ceremony.UserCode).OK()
		agent.Poll(ceremony.Token).OK()

		want.Dead(t, agent, revoked)
		agent.AuthIDJAG(spent).WantError(400, "replay_detected")
		agent.AuthIDJAG(stale).WantError(400, "expired")
	})
}

func TestReloadKeepsStateAndAppliesChanges(t *testing.T) {
	t.Parallel()
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.Start(t, harness.Config{Store: store, Directive: harness.AllFlows})
		agent, email := g.Agent(t), harness.NewEmail()
		key := agent.ClaimedKey(email).Credential
		want.Alive(t, agent, key)

		g.Reload(t, harness.Config{Directive: harness.AllFlows + "deny /keys\nheader X-Remote-User {http.auth.user.email}"})
		want.Equal(t, "a new header for a cached key", want.Alive(t, agent, key).Get("X-Remote-User"), email)
		agent.API("GET", "/keys", key).WantError(403, "")

		if g.TryReload(t, harness.Config{Directive: harness.AllFlows + "auth_md {$DIR}/missing"}) == nil {
			t.Fatal("a bad configuration was loaded")
		}
		agent.API("GET", "/keys", key).WantError(403, "")
		want.Alive(t, agent, key)
		agent.Revoke(key).OK()
		want.Dead(t, agent, key)
	})
}

func TestSecondProcessOnABoltFileSaysWhyItCannotStart(t *testing.T) {
	t.Parallel()
	first := harness.Start(t, harness.Config{Directive: harness.AllFlows})
	second := harness.Prepare(t, harness.Config{Directive: harness.AllFlows, Env: []string{"STORE=bolt " + strconv.Quote(first.Store)}})
	want.Text(t, "the error", fmt.Sprint(second.TryLaunch(t)), first.Store, "another process")
	want.Alive(t, first.Agent(t), first.Agent(t).AnonymousKey())
}

func TestValidateOpensNoStore(t *testing.T) {
	t.Parallel()
	config := harness.Config{Directive: harness.AllFlows}
	g := harness.Prepare(t, config)
	want.Equal(t, "exit code before the first start", g.Validate(t, config).ExitCode, 0)
	if _, err := os.Stat(g.Store); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("validate touched the store: %v", err)
	}

	g.Launch(t)
	key := g.Agent(t).AnonymousKey()
	want.Equal(t, "exit code beside a running server", g.Validate(t, config).ExitCode, 0)
	want.Equal(t, "exit code of reload", g.CLI(t, "reload", "--force", "--config", "Caddyfile").ExitCode, 0)
	want.Alive(t, g.Agent(t), key)
}

func TestMistakeFailsValidationWithItsLine(t *testing.T) {
	t.Parallel()
	g := harness.Prepare(t, harness.Config{})
	for mistake, cause := range map[string]string{
		"anonymus api.read":         "anonymus",
		"require /things api.wrote": "api.wrote",
		"ttl code soon":             "soon",
		"provider {$PROVIDER}/new":  "first_link",
	} {
		config := harness.Config{Directive: harness.AllFlows + mistake}
		before, _, _ := strings.Cut(config.Caddyfile(), mistake)
		result := g.Validate(t, config)
		want.Equal(t, "exit code for "+mistake, result.ExitCode, 1)
		want.Text(t, "the error", result.Stderr, cause, "Caddyfile", fmt.Sprintf(":%d", strings.Count(before, "\n")+1))
	}
}

func TestJSONConfigurationWorksAlike(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: "verified_email\n" + harness.Mail})
	richer := harness.Config{Directive: harness.AllFlows + "public /health"}
	adapted := g.CLI(t, "adapt", "--adapter", "caddyfile", "--config", g.WriteFile(t, "richer", richer.Caddyfile()))
	agent := g.Agent(t)
	agent.Send("POST", "http://"+g.Admin+"/load", adapted.Stdout, "Content-Type: application/json").OK()
	agent.Get("/health").Echo()
	want.ReadOnly(t, agent, agent.AnonymousKey())
}

func TestDefaultStoreIsInCaddysDataDirectory(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		Sites: "http://:{$PORT} {\nagent_auth {\npublic_url {$PUBLIC_URL}\n" + harness.AllFlows + "}\nreverse_proxy {$UPSTREAM}\n}",
	})
	key := g.Agent(t).AnonymousKey()
	g.Restart(t)
	want.Alive(t, g.Agent(t), key)
	files, err := filepath.Glob(filepath.Join(g.Dir, "data", "caddy", "agent*", "*"))
	if err != nil || len(files) != 1 {
		t.Fatalf("want one store file, got %q (%v)", files, err)
	}
	want.PrivateFile(t, files[0])
}

func TestSitesShareAStoreAndNothingInIt(t *testing.T) {
	t.Parallel()
	site := func(host string) string {
		return "http://" + host + ":{$PORT} {\nagent_auth {\npublic_url https://" + host + "\nstore {$STORE}\n" +
			harness.AllFlows + "}\nreverse_proxy {$UPSTREAM}\n}\n"
	}
	harness.EachStore(t, func(t *testing.T, store harness.Store) {
		g := harness.Start(t, harness.Config{
			Store: store, PublicURL: "https://one.example", Sites: site("one.example") + site("two.example"),
		})
		one, two, user := g.Agent(t), g.Agent(t).With("Host: two.example"), harness.NewUser()
		sameID := provider.Claim("jti", "used at both")
		atOne := one.Verified(user, sameID).Credential
		atTwo := two.Verified(user, sameID, provider.Claim("aud", "https://two.example")).Credential
		if want.Alive(t, one, atOne).Get("X-Agent-User-Id") == want.Alive(t, two, atTwo).Get("X-Agent-User-Id") {
			t.Error("the sites share a user")
		}
		want.Dead(t, two, atOne)
		want.Dead(t, one, atTwo)

		registered := one.IdentityAnonymous().OK()
		two.Exchange(registered.Assertion).WantError(400, "invalid_grant")
		two.IdentityClaim(registered.ClaimToken, user.Email).WantError(401, "invalid_claim_token")
		two.AuthIDJAG(g.IDJAG(user)).WantError(400, "invalid_audience")

		one.Revoke(atTwo).OK()
		one.Logout(g.Provider.Logout(g.URL, user)).OK()
		want.Dead(t, one, atOne)
		want.Alive(t, two, atTwo)

		// The store stays open for the site that remains.
		g.Reload(t, harness.Config{Sites: site("two.example")})
		want.Alive(t, two, two.AnonymousKey())
	})
}
