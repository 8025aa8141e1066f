package harness

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// The OAuth client of the shared sites, and the line that declares it.
const (
	ClientID     = "mcp-client"
	ClientSecret = "s3cret with+odd/characters&more"
	ClientLine   = "client " + ClientID + ` "` + ClientSecret + "\"\n"
)

// The scopes of an anonymous agent, and of one that acts for a user.
var (
	ReadOnly  = []string{"api.read"}
	ReadWrite = []string{"api.read", "api.write"}
)

// StandardSite has every flow and dialect. Its tests must send no wrong mailed
// code: those count against the whole site.
var StandardSite = Share(Config{Directive: AllFlows + ClientLine + `
	name "Example Notes"
	resource /mcp
	resource /mcp/admin
	header X-Remote-User {http.auth.user.email}
`})

// PolicySite has a provider for each policy. See [Tenant].
var PolicySite = Share(Config{Directive: AllFlows + ClientLine +
	Tenant("existing", "first_link confirm_existing") +
	Tenant("all", "first_link confirm_all", `name "Careful Agents"`) +
	Tenant("other", "first_link trust") +
	Tenant("listed", "first_link trust", "client_ids desktop-agent") +
	Tenant("mfa", "first_link trust", "require_amr pwd mfa") +
	Tenant("recent", "first_link trust", "max_auth_age 5m") +
	Tenant("ageless", "first_link trust", "max_auth_age off") +
	Tenant("okta", "first_link trust", "trust_email") +
	Tenant("reader", "first_link trust", "grant api.read") +
	Tenant("partner", "first_link trust", "email_domains partner.example"),
})

// RuledSite has its own scopes and rules, and maps every placeholder.
var RuledSite = Share(Config{
	Site: `
		@reading {
			method GET HEAD
			path /notes /notes/*
		}
		@creating {
			method POST
			path /notes /notes/*
		}`,
	Directive: `
		anonymous notes.read
		scope notes.read
		scope notes.create
		scope notes.admin
		grant notes.read notes.create
		deny /public/secret*
		public /public/*
		public /health
		deny /keys*
		require @reading notes.read
		require @creating notes.create
		require /notes* notes.admin
		require /both notes.read notes.create
		header X-Remote-User {http.auth.user.email}
		header X-Who "{http.auth.user.id} via {http.auth.user.registration}"
		header X-Facts "{http.auth.user.status}|{http.auth.user.scopes}|{http.auth.user.provider}"
		header X-Platform {http.auth.user.platform}
		rate_limit off
	` + TrustedProvider + Mail,
})

// Tenant configures a further issuer that signs with the test provider's keys.
func Tenant(name string, options ...string) string {
	return fmt.Sprintf("provider {$PROVIDER}/%s {\njwks_url {$PROVIDER}%s\n%s\n}\n",
		name, provider.JWKSPath, strings.Join(options, "\n"))
}

// AppLoginLines has people sign in at the upstream.
const AppLoginLines = `
	sign_in app http://{$UPSTREAM}/me {
		email_field email
		login_url /login?next={return_to}
	}
	public /login
`

// ShortLife is long enough for a step to succeed on a loaded machine.
const ShortLife = 5 * time.Second

// StartShortLived starts a gateway on which each named ttl is [ShortLife].
func StartShortLived(t testing.TB, store Store, what ...string) *Gateway {
	t.Helper()
	directive := AllFlows + Tenant("all", "first_link confirm_all")
	for _, name := range what {
		directive += fmt.Sprintf("ttl %s %v\n", name, ShortLife)
	}
	return Start(t, Config{Store: store, Directive: directive})
}

// Shared is a gateway that many tests use at once, one for each kind of store.
type Shared struct {
	config Config

	mu       sync.Mutex // guards gateways
	gateways map[Store]*Gateway
}

// Share declares a gateway that starts on first use and ends with [Main].
func Share(config Config) *Shared {
	return &Shared{config: config, gateways: map[Store]*Gateway{}}
}

// On returns the gateway on one kind of store.
func (s *Shared) On(t testing.TB, store Store) *Gateway {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.gateways[store] == nil {
		config := s.config
		config.Store = store
		s.gateways[store] = Start(wholeRun{t}, config)
	}
	g := s.gateways[store]
	t.Cleanup(func() { g.checkLog(t) })
	return g
}

// Each runs a test in parallel on the gateway of each kind of store.
func (s *Shared) Each(t *testing.T, test func(*testing.T, *Gateway)) {
	EachStore(t, func(t *testing.T, store Store) { test(t, s.On(t, store)) })
}
