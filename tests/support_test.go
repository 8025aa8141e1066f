package tests

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const (
	clientID     = "mcp-client"
	clientSecret = "s3cret with+odd/characters&more"
	clientLine   = "client " + clientID + ` "` + clientSecret + "\"\n"

	tokenPath = "/oauth2/token"
)

var (
	readOnly  = []string{"api.read"}
	readWrite = []string{"api.read", "api.write"}
)

// standardSite has every flow and dialect. Its tests must send no wrong mailed
// code: those count against the whole site.
var standardSite = harness.Share(harness.Config{Directive: harness.AllFlows + clientLine + `
	name "Example Notes"
	resource /mcp
	resource /mcp/admin
	header X-Remote-User {http.auth.user.email}
`})

// policySite has a provider for each policy. See [tenant].
var policySite = harness.Share(harness.Config{Directive: harness.AllFlows + clientLine +
	tenant("existing", "first_link confirm_existing") +
	tenant("all", "first_link confirm_all", `name "Careful Agents"`) +
	tenant("other", "first_link trust") +
	tenant("listed", "first_link trust", "client_ids desktop-agent") +
	tenant("mfa", "first_link trust", "require_amr pwd mfa") +
	tenant("recent", "first_link trust", "max_auth_age 5m") +
	tenant("ageless", "first_link trust", "max_auth_age off") +
	tenant("okta", "first_link trust", "trust_email") +
	tenant("reader", "first_link trust", "grant api.read") +
	tenant("partner", "first_link trust", "email_domains partner.example"),
})

// tenant configures a further issuer that signs with the test provider's keys.
func tenant(name string, options ...string) string {
	return fmt.Sprintf("provider {$PROVIDER}/%s {\njwks_url {$PROVIDER}%s\n%s\n}\n",
		name, provider.JWKSPath, strings.Join(options, "\n"))
}

// asTenant makes a token come from a [tenant], and then applies changes.
func asTenant(g *harness.Gateway, name string, changes ...provider.Change) []provider.Change {
	issuer := g.Provider.Issuer + "/" + name
	return append([]provider.Change{provider.Claim("iss", issuer), provider.Claim("client_id", issuer)}, changes...)
}

// forClient makes an ID-JAG one for the token endpoint.
var forClient = provider.Claim("client_id", clientID)

// exchangeAsClient brings an ID-JAG to the token endpoint.
func exchangeAsClient(agent harness.Agent, idjag string, fields ...string) harness.Reply {
	return agent.Exchange(idjag, append(fields, "client_id="+clientID, "client_secret="+clientSecret)...)
}

// wantEqual reports a value that differs, and lets the test go on.
func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: want %v, got %v", what, want, got)
	}
}

// wantSet compares lists whose order the protocol leaves open.
func wantSet(t *testing.T, what string, got, want []string) {
	t.Helper()
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("%s: want %q, got %q", what, want, got)
	}
}

func wantText(t *testing.T, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s: want %q in %.1500s", what, part, got)
		}
	}
}

func wantNoText(t *testing.T, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if at := strings.Index(got, part); at >= 0 {
			t.Errorf("%s: want no %q, got %.400q", what, part, got[max(0, at-200):])
		}
	}
}

func wantPrefix(t *testing.T, what, got, prefix string) {
	t.Helper()
	if !strings.HasPrefix(got, prefix) {
		t.Errorf("%s: want %s…, got %q", what, prefix, got)
	}
}

// wantExpiry checks that a time is in UTC, and about one lifetime from now.
func wantExpiry(t *testing.T, what string, got time.Time, lifetime time.Duration) {
	t.Helper()
	if left := time.Until(got); left > lifetime+time.Second || left < lifetime-time.Minute || got.Location() != time.UTC {
		t.Errorf("%s: want a UTC time %v from now, got %v", what, lifetime, got)
	}
}

func wantNoStore(t *testing.T, reply harness.Reply) {
	t.Helper()
	wantText(t, "Cache-Control", reply.Header.Get("Cache-Control"), "no-store")
}

// wantAlive checks that a token reads, and returns the upstream's headers.
func wantAlive(t *testing.T, agent harness.Agent, token string) http.Header {
	t.Helper()
	return agent.API("GET", "/things", token).Echo().Header
}

// wantDead checks that tokens are refused as invalid.
func wantDead(t *testing.T, agent harness.Agent, tokens ...string) {
	t.Helper()
	for _, token := range tokens {
		reply := agent.API("GET", "/things", token).WantError(401, "")
		wantEqual(t, "the challenge's error", bearerChallenge(t, reply)["error"], "invalid_token")
	}
}

// wantReadOnly checks that a token reads, and does not write.
func wantReadOnly(t *testing.T, agent harness.Agent, token string) {
	t.Helper()
	wantAlive(t, agent, token)
	agent.API("POST", "/things", token).WantError(403, "insufficient_scope")
}

// wantActsFor checks that a token writes in a user's name.
func wantActsFor(t *testing.T, agent harness.Agent, token, email string) {
	t.Helper()
	wantEqual(t, "the user upstream", agent.API("POST", "/things", token).Echo().Header.Get("X-Agent-User-Email"), email)
}

// bearerChallenge returns the parameters of the reply's Bearer challenge.
func bearerChallenge(t *testing.T, reply harness.Reply) map[string]string {
	t.Helper()
	values := reply.Header.Values("WWW-Authenticate")
	challenges, err := oauthex.ParseWWWAuthenticate(values)
	for _, challenge := range challenges {
		if challenge.Scheme == "bearer" {
			return challenge.Params
		}
	}
	t.Fatalf("want a Bearer challenge, got %q (%v)", values, err)
	return nil
}

// otherCode returns a code that is not the given one.
func otherCode(code string) string {
	if code == "111111" {
		return "222222"
	}
	return "111111"
}

// atOnce sends n requests at the same moment, and counts the answers by status.
func atOnce(t *testing.T, n int, send func() harness.Reply) map[int]int {
	t.Helper()
	statuses := make([]int, n)
	start := make(chan struct{})
	var senders sync.WaitGroup
	for i := range n {
		senders.Go(func() {
			<-start
			// On a starved machine the queue of writers can time out, and says to retry.
			for range 5 {
				if statuses[i] = send().Status; statuses[i] != http.StatusServiceUnavailable {
					break
				}
			}
		})
	}
	close(start)
	senders.Wait()
	counts := map[int]int{}
	for _, status := range statuses {
		counts[status]++
	}
	return counts
}

// sleepPast waits until a published time has passed. Those are rounded to seconds.
func sleepPast(moment time.Time) { time.Sleep(time.Until(moment.Add(1100 * time.Millisecond))) }

func decodeSegment(t *testing.T, segment string) []byte {
	t.Helper()
	decoded, err := base64.RawURLEncoding.DecodeString(segment)
	if err != nil {
		t.Fatalf("%q is not base64url: %v", segment, err)
	}
	return decoded
}

func readText(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}
