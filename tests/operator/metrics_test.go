package operator

import (
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// scrapeMetrics returns each series by its name and labels, without the common
// prefix and the site.
func scrapeMetrics(t *testing.T, g *harness.Gateway) map[string]float64 {
	t.Helper()
	site := `site="` + g.URL + `"`
	withoutSite := strings.NewReplacer("{"+site+"}", "", ","+site, "", site+",", "")
	series := map[string]float64{}
	for line := range strings.Lines(g.Metrics(t)) {
		if sample, ours := strings.CutPrefix(line, "caddy_agent_auth_"); ours {
			name, text, _ := strings.Cut(withoutSite.Replace(strings.TrimSpace(sample)), " ")
			value, err := strconv.ParseFloat(text, 64)
			if err != nil || !strings.Contains(line, site) {
				t.Fatalf("want a number for the site, got %s", line)
			}
			series[name] = value
		}
	}
	return series
}

// wantMetricsMove checks that an action raises each series.
func wantMetricsMove(t *testing.T, g *harness.Gateway, action func(), series ...string) {
	t.Helper()
	before := scrapeMetrics(t, g)
	action()
	for _, name := range series {
		harness.Eventually(t, name+" to rise", func() bool { return scrapeMetrics(t, g)[name] > before[name] })
	}
}

func TestMetricsCountEachDecisionAndSurviveReloads(t *testing.T) {
	t.Parallel()
	rules := "public /health\ndeny /admin\nrate_limit agent 3 1h\n"
	g, agent, _ := startOperated(t, harness.Bolt, rules)
	key, limited := agent.AnonymousKey(), agent.AnonymousKey()
	agent.Get("/health").OK()
	agent.Get("/things").WantStatus(401)
	agent.API("GET", "/a%2Fb", key).WantStatus(400)
	agent.API("GET", "/admin", key).WantStatus(403)
	agent.API("POST", "/things", key).WantStatus(403)
	want.Dead(t, agent, "agk_unknown")
	for _, status := range []int{200, 200, 200, 429} {
		agent.API("GET", "/things", limited).WantStatus(status)
	}

	g.Reload(t, harness.Config{Directive: harness.AllFlows + rules + "passthrough"})
	agent.Get("/things").OK()
	got := scrapeMetrics(t, g)
	for outcome, wanted := range map[string]float64{
		"allowed": 3, "public": 1, "passthrough": 1, "bad_request": 1, "denied": 1,
		"no_token": 1, "invalid_token": 1, "insufficient_scope": 1, "rate_limited": 1, "unavailable": 0,
	} {
		want.Equal(t, outcome, got[`requests_total{outcome="`+outcome+`"}`], wanted)
	}
	want.Equal(t, "rate limited", got[`rate_limited_total{limit="agent"}`], 1)
	want.Equal(t, "registrations", got[`registrations_total{dialect="v0.1",flow="anonymous"}`], 2)
}

func TestMetricsAllMoveAndAreInTheManual(t *testing.T) {
	t.Parallel()
	g, agent, cli := startOperated(t, harness.Bolt, "rate_limit anonymous 1 1h")
	user := harness.NewUser()
	var verified harness.Reply
	wantMetricsMove(t, g, func() { verified = agent.Verified(user) },
		`registrations_total{dialect="v0.1",flow="provider"}`, `credentials_issued_total{kind="access_token"}`,
		`store_duration_seconds_count{operation="write"}`, `provider_keys_age_seconds{provider="`+g.Provider.Issuer+`"}`)
	call := func() { want.Alive(t, agent, verified.Credential) }
	wantMetricsMove(t, g, call, `cache_lookups_total{result="miss"}`, `store_duration_seconds_count{operation="read"}`)
	wantMetricsMove(t, g, call, `cache_lookups_total{result="hit"}`)
	wantMetricsMove(t, g, func() { agent.ClaimedByReadBack(user.Email) },
		`registrations_total{dialect="v0.6",flow="email"}`, `claims_total{outcome="requested"}`, `claims_total{outcome="confirmed"}`,
		`credentials_issued_total{kind="assertion"}`, "mail_duration_seconds_count")
	wantMetricsMove(t, g, func() { g.Person(t, user.Email).Refuse(agent.IdentityEmail(user.Email).OK().Claim.VerificationURI) },
		`claims_total{outcome="denied"}`)
	wantMetricsMove(t, g, func() { agent.Revoke(agent.AnonymousKey()).OK() }, `revocations_total{by="agent",target="token"}`)
	wantMetricsMove(t, g, func() { agent.AuthAnonymous().WantStatus(429) }, `rate_limited_total{limit="anonymous"}`)
	g.Mail.SetMode(harness.RefuseMail)
	wantMetricsMove(t, g, func() { agent.AuthEmail(user.Email).WantStatus(503) }, "mail_errors_total")

	defer openMeteredStream(t, g, verified.Credential).Close()
	wantMetricsMove(t, g, func() { cli.Run("revoke", verified.RegistrationID) },
		`revocations_total{by="operator",target="registration"}`, "streams_cut_total")

	captured := func(pattern, text string) (names []string) {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			names = append(names, match[1])
		}
		return names
	}
	_, section, _ := strings.Cut(operationsManual(t), "## Metrics")
	exposed := captured(`# TYPE caddy_agent_auth_(\w+)`, g.Metrics(t))
	want.Set(t, "the manual's metrics", captured("\n\\| `(\\w+)` \\|", section), exposed)
	for _, name := range captured(`caddy_agent_auth_(\w+?)(?:_bucket|_count)?\b`, operationsExample(t, "alert:")) {
		want.Equal(t, "an alert's metric "+name+" exists", slices.Contains(exposed, name), true)
	}
}

// openMeteredStream starts a request that the upstream never finishes.
func openMeteredStream(t *testing.T, g *harness.Gateway, token string) io.Closer {
	t.Helper()
	g.Upstream.Handle("/stream", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, g.URL+"/stream", nil)
	want.NoError(t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := g.Client().Do(request)
	want.NoError(t, err)
	return response.Body
}

// Prometheus sees no increase in a series that first appears with a count.
func TestMetricsBehindAlertsStartAtZero(t *testing.T) {
	t.Parallel()
	g, _, _ := startOperated(t, harness.Bolt, "")
	series := scrapeMetrics(t, g)
	for _, name := range []string{
		`store_errors_total{operation="write"}`, "mail_errors_total", `rate_limited_total{limit="anonymous"}`,
		`rate_limited_total{limit="mail"}`, `revocations_total{by="refresh_reuse",target="registration"}`,
	} {
		if value, found := series[name]; !found || value != 0 {
			t.Errorf("%s: want 0, got %v (found: %v)", name, value, found)
		}
	}
}

func TestMetricsTakeNoLabelFromARequest(t *testing.T) {
	t.Parallel()
	g, agent, _ := startOperated(t, harness.Bolt, "")
	seriesAfter := func(word string) []string {
		key := agent.Verified(harness.NewUser(), provider.Claim("agent_platform", word)).Credential
		agent.API(word, "/"+word, key, "Host: "+word+".example").OK()
		agent.AuthIDJAG(g.IDJAG(harness.NewUser(), provider.Claim("iss", g.Provider.Issuer+"/"+word))).WantStatus(400)
		agent.Post("/agent/identity", harness.JSON{"type": word}).WantStatus(400)
		agent.Revoke(key).OK()
		harness.Eventually(t, "the gauges", func() bool {
			return scrapeMetrics(t, g)[`provider_keys_age_seconds{provider="`+g.Provider.Issuer+`"}`] > 0
		})
		return slices.Collect(maps.Keys(scrapeMetrics(t, g)))
	}
	first := seriesAfter("FIRST")
	want.Set(t, "the series", seriesAfter("SECOND"), first)
}

func TestMetricsAndCommandsReportALostStore(t *testing.T) {
	t.Parallel()
	cluster := pgtest.New(t)
	network := cluster.Proxy(t)
	g := harness.Start(t, harness.Config{
		Directive: harness.AllFlows, Env: []string{"STORE=postgres " + strconv.Quote(network.DSN(cluster.Database(t)))},
	})
	agent := g.Agent(t)
	key := agent.AnonymousKey()
	awaitInTouch := func(wanted float64) {
		t.Helper()
		harness.Eventually(t, "store_in_touch", func() bool { return scrapeMetrics(t, g)["store_in_touch"] == wanted })
	}
	awaitInTouch(1)

	network.Cut()
	awaitInTouch(0)
	wantMetricsMove(t, g, func() { agent.API("GET", "/things", key).WantStatus(503) }, `requests_total{outcome="unavailable"}`)
	wantMetricsMove(t, g, func() { agent.AuthAnonymous().WantStatus(503) }, `store_errors_total{operation="write"}`)
	wantMetricsMove(t, g, func() { g.Operator(t).WantFailure(cliUnavailable, "", "list") }, `store_errors_total{operation="read"}`)

	network.Heal()
	awaitInTouch(1)
}
