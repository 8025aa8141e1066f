package people

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

const accountSearch = "/search?email={email}"

// accountsAPI is an application's own API for finding accounts.
type accountsAPI struct {
	*httptest.Server

	mu      sync.Mutex // guards everything below
	answers map[string]string
	asked   map[string]int
	fault   http.HandlerFunc
}

func startAccountsAPI(t *testing.T) *accountsAPI {
	api := &accountsAPI{answers: map[string]string{}, asked: map[string]int{}}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /search", api.serve)
	mux.HandleFunc("GET /users/{email}", api.serve)
	api.Server = httptest.NewServer(mux)
	t.Cleanup(api.Close)
	return api
}

func (api *accountsAPI) serve(w http.ResponseWriter, r *http.Request) {
	email := cmp.Or(r.PathValue("email"), r.URL.Query().Get("email"))
	api.mu.Lock()
	api.asked[email]++
	answer, fault := api.answers[email], api.fault
	api.mu.Unlock()
	switch {
	case fault != nil:
		fault(w, r)
	case r.Header.Get("Authorization") != "Bearer admin-secret":
		w.WriteHeader(http.StatusUnauthorized)
	case answer == "":
		w.WriteHeader(http.StatusNotFound)
	default:
		_, _ = io.WriteString(w, answer)
	}
}

// answer sets the body for an address. "" stands for 404.
func (api *accountsAPI) answer(email, body string) {
	api.mu.Lock()
	defer api.mu.Unlock()
	api.answers[email] = body
}

func (api *accountsAPI) fail(fault http.HandlerFunc) {
	api.mu.Lock()
	defer api.mu.Unlock()
	api.fault = fault
}

func (api *accountsAPI) lookups(email string) int {
	api.mu.Lock()
	defer api.mu.Unlock()
	return api.asked[email]
}

func (api *accountsAPI) config(target, recheck string) harness.Config {
	return harness.Config{Env: []string{"ADMIN_TOKEN=admin-secret"}, Directive: harness.AllFlows + fmt.Sprintf(`
		users http %s {
			header Authorization "Bearer {env.ADMIN_TOKEN}"
			field id users.0.id
			field email users.0.email
			field name users.0.profile.name
			recheck %s
		}
		header X-Name {http.auth.user.attr.name}`, api.URL+target, recheck)}
}

func foundAccount(email string, id int64, name string) string {
	return fmt.Sprintf(`{"users": [{"id": %d, "email": %q, "profile": {"name": %q}}]}`, id, email, name)
}

func TestUsersHTTPEscapesTheAddressAndAsksOnce(t *testing.T) {
	t.Parallel()
	for name, target := range map[string]string{"query": accountSearch, "path": "/users/{email}"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			api := startAccountsAPI(t)
			agent := harness.Start(t, api.config(target, "1h")).Agent(t)
			for _, email := range []string{"ada+tag@example.com", "a&email=b@example.com", "a/b?c#d@example.com", "{email}'b@example.com"} {
				api.answer(email, foundAccount(email, 9007199254740993, "Ada"))
				token := agent.Verified(provider.User{Subject: email, Email: email}).Credential
				for range 5 {
					upstream := want.Alive(t, agent, token)
					want.Equal(t, "an id beyond a float's precision", upstream.Get("X-Agent-User-Id"), "9007199254740993")
					want.Equal(t, "X-Name", upstream.Get("X-Name"), "Ada")
				}
				want.Equal(t, "look-ups of "+email, api.lookups(email), 1)
			}
		})
	}
}

func TestUsersHTTPNeverLinksSomebodyElse(t *testing.T) {
	t.Parallel()
	api := startAccountsAPI(t)
	g := harness.Start(t, api.config(accountSearch, "1h"))
	agent := g.Agent(t)
	for name, answer := range map[string]func(email string) string{
		"a longer name":   func(email string) string { return foundAccount("n"+email, 1, "Other") },
		"a longer domain": func(email string) string { return foundAccount(email+".example", 1, "Other") },
		"no address":      func(string) string { return `{"users": [{"id": 1}]}` },
		"no match":        func(string) string { return `{"users": []}` },
		"404":             func(string) string { return "" },
	} {
		t.Run(name, func(t *testing.T) {
			user := harness.NewUser()
			api.answer(user.Email, answer(user.Email))
			g.Agent(t).AuthIDJAG(g.IDJAG(user)).WantError(403, "access_denied")
			want.Equal(t, "look-ups", api.lookups(user.Email), 1)
		})
	}

	api.answer(harness.ListedAda.Email, foundAccount("Ada@Example.com", 1, "Ada"))
	want.ActsFor(t, agent, agent.Verified(harness.ListedAda).Credential, harness.ListedAda.Email)
}

func TestUsersHTTPFollowsChanges(t *testing.T) {
	t.Parallel()
	api := startAccountsAPI(t)
	agent := harness.Start(t, api.config(accountSearch, "1s")).Agent(t)
	api.answer(harness.ListedAda.Email, foundAccount(harness.ListedAda.Email, 1, "Ada"))
	key := agent.ClaimedKey(harness.ListedAda.Email).Credential
	want.Alive(t, agent, key)

	before := api.lookups(harness.ListedAda.Email)
	harness.Eventually(t, "look-ups that no request waits for", func() bool { return api.lookups(harness.ListedAda.Email) >= before+2 })

	api.answer(harness.ListedAda.Email, foundAccount(harness.ListedAda.Email, 1, "Countess"))
	awaitUpstreamName(t, agent, key, "Countess")
	api.answer(harness.ListedAda.Email, "")
	awaitAPIStatus(t, agent, key, 403)
	api.answer(harness.ListedAda.Email, foundAccount(harness.ListedAda.Email, 1, "Ada"))
	awaitAPIStatus(t, agent, key, 200)
	api.answer(harness.ListedAda.Email, foundAccount(harness.ListedAda.Email, 2, "Successor"))
	awaitAPIStatus(t, agent, key, 401)
}

func TestUsersHTTPDownStopsOnlyNewUsers(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]http.HandlerFunc{
		"500":        func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) },
		"hanging up": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"silence":    func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"login page": func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "<h1>Sign in</h1>") },
		"over 1 MiB": func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.WriteString(w, foundAccount(r.URL.Query().Get("email"), 1, strings.Repeat("x", 1<<20)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			api := startAccountsAPI(t)
			g := harness.Start(t, api.config(accountSearch+"&key={env.ADMIN_TOKEN}", "1s"))
			agent := g.Agent(t)
			api.answer(harness.ListedAda.Email, foundAccount(harness.ListedAda.Email, 1, "Ada"))
			api.answer(harness.ListedGrace.Email, foundAccount(harness.ListedGrace.Email, 2, "Grace"))
			known := agent.Verified(harness.ListedAda).Credential

			api.fail(fault)
			pastRecheck := time.After(time.Second)
			idjag := g.IDJAG(harness.ListedGrace)
			agent.AuthIDJAG(idjag).WantError(503, "temporarily_unavailable")
			<-pastRecheck
			want.Equal(t, "a known user's name", want.Alive(t, agent, known).Get("X-Name"), "Ada")
			want.Text(t, "the log", g.Log(t), "users http look-up failed")
			want.NoText(t, "the log", g.Log(t), "admin-secret")

			api.fail(nil)
			want.ActsFor(t, agent, agent.AuthIDJAG(idjag).OK().Credential, harness.ListedGrace.Email)
		})
	}
}

func TestUsersHTTPDownAcrossAReloadAndARestart(t *testing.T) {
	t.Parallel()
	api := startAccountsAPI(t)
	config := api.config(accountSearch, "1h")
	g := harness.Start(t, config)
	agent := g.Agent(t)
	api.answer(harness.ListedAda.Email, foundAccount(harness.ListedAda.Email, 1, "Ada"))
	known := agent.Verified(harness.ListedAda).Credential

	api.fail(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	g.Reload(t, config)
	want.ActsFor(t, agent, known, harness.ListedAda.Email)

	// Accounts are not stored. The answer must not make the agent drop its token.
	g.Restart(t)
	agent.API("GET", "/things", known).WantError(503, "temporarily_unavailable")
	api.fail(nil)
	want.ActsFor(t, agent, known, harness.ListedAda.Email)
}

func TestUsersHTTPFindsTheAddressAmongMatches(t *testing.T) {
	t.Parallel()
	api := startAccountsAPI(t)
	matches := func(status string) string {
		return `{"users": [{"id": 2, "email": "nada@example.com", "status": "open"},
			{"id": 1, "email": "ada@example.com", "status": "` + status + `", "profile": {"name": "Ada"}}]}`
	}
	api.answer(harness.ListedAda.Email, matches("OPEN"))
	config := api.config(accountSearch, "1h")
	g := harness.Start(t, config)
	agent := g.Agent(t)
	agent.AuthIDJAG(g.IDJAG(harness.ListedAda)).WantError(403, "access_denied")
	g.AwaitLog(t, "write * for the index")

	config.Directive = strings.NewReplacer("users.0.", "users.*.", "recheck 1h", "recheck 1s\nfield status users.*.status\nactive status open").Replace(config.Directive)
	g.Reload(t, config)
	token := agent.Verified(harness.ListedAda).Credential
	upstream := want.Alive(t, agent, token)
	want.Equal(t, "the account", upstream.Get("X-Agent-User-Id")+" "+upstream.Get("X-Name"), "1 Ada")

	api.answer(harness.ListedAda.Email, matches("locked"))
	harness.Eventually(t, "Ada to be suspended", func() bool { return agent.API("GET", "/things", token).Status == 403 })
	g.AwaitLog(t, "none of the values that active lists")
}
