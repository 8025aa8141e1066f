package operator

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/testenv"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// Series are in promtool's notation, with a sample each minute for an hour.
const (
	steady    = "0+100x60"
	once      = "0x10 1x50"
	fromLater = "0x10 0+5x50"
)

var (
	ruleBlock    = regexp.MustCompile("(?s)```yaml\n(groups:.*?)```")
	metricName   = regexp.MustCompile(`caddy_agent_auth_\w+`)
	writeBuckets = regexp.MustCompile(`store_duration_seconds_bucket\{operation="write",[^}]*le="([^"]+)"`)
)

// writesTaking returns the gateway's own histogram, for writes that all take the same time.
func writesTaking(metrics string, seconds float64) map[string]string {
	series := map[string]string{}
	for _, match := range writeBuckets.FindAllStringSubmatch(metrics, -1) {
		values := "0x60"
		if bound, _ := strconv.ParseFloat(match[1], 64); seconds <= bound {
			values = steady
		}
		series[fmt.Sprintf(`store_duration_seconds_bucket{operation="write",le=%q}`, match[1])] = values
	}
	return series
}

func TestAlertRulesOfTheManual(t *testing.T) {
	t.Parallel()
	promtool, err := exec.LookPath("promtool")
	if err != nil {
		testenv.Missing(t, "promtool", err)
	}
	manual, err := os.ReadFile(filepath.Join(harness.Root(t), "docs", "operations.md"))
	want.NoError(t, err)
	rules := ruleBlock.FindStringSubmatch(string(manual))[1]
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows})
	var metrics string
	harness.Eventually(t, "each metric that the rules name", func() bool {
		metrics = g.Metrics(t)
		return !slices.ContainsFunc(metricName.FindAllString(rules, -1), func(name string) bool { return !strings.Contains(metrics, name+"{") })
	})

	const writeErrors, mails, mailErrors = `store_errors_total{operation="write"}`, "mail_duration_seconds_count", "mail_errors_total"
	tests := "rule_files: [rules.yml]\nevaluation_interval: 15s\ntests:\n"
	for name, c := range map[string]struct {
		series map[string]string
		fires  string
	}{
		"one failed write":       {map[string]string{writeErrors: once, "store_in_touch": "1x60"}, ""},
		"writes keep failing":    {map[string]string{writeErrors: fromLater, "store_in_touch": "1x60"}, "StoreLost"},
		"a moment out of touch":  {map[string]string{"store_in_touch": "1x10 0 1x50"}, ""},
		"out of touch":           {map[string]string{"store_in_touch": "1x10 0x50"}, "StoreLost"},
		"writes of 110 ms":       {writesTaking(metrics, 0.11), ""},
		"writes of 400 ms":       {writesTaking(metrics, 0.4), ""},
		"writes of 500 ms":       {writesTaking(metrics, 0.5), "SlowWrites"},
		"writes of 4 s":          {writesTaking(metrics, 4), "SlowWrites"},
		"one failed mail":        {map[string]string{mails: once, mailErrors: once}, ""},
		"a few of many fail":     {map[string]string{mails: steady, mailErrors: fromLater}, ""},
		"all mails fail":         {map[string]string{mails: fromLater, mailErrors: fromLater}, "MailFailing"},
		"one client is limited":  {map[string]string{`rate_limited_total{limit="anonymous_ip"}`: fromLater}, ""},
		"the site is limited":    {map[string]string{`rate_limited_total{limit="anonymous"}`: fromLater}, "SiteBudgetSpent"},
		"an operator revokes":    {map[string]string{`revocations_total{by="operator"}`: once}, ""},
		"a refresh token reused": {map[string]string{`revocations_total{by="refresh_reuse"}`: once}, "RefreshTokenReused"},
	} {
		tests += fmt.Sprintf("- name: %s\n  interval: 1m\n  input_series:\n", name)
		for series, values := range c.series {
			tests += fmt.Sprintf("  - {series: %q, values: %q}\n", "caddy_agent_auth_"+series, values)
		}
		fired := ""
		if c.fires != "" {
			fired = fmt.Sprintf(`{labels: '{alertname="AgentAuth%s"}', value: 1}`, c.fires)
		}
		tests += fmt.Sprintf("  promql_expr_test:\n  - {expr: %q, eval_time: 50m, exp_samples: [%s]}\n",
			`max by (alertname) (max_over_time(ALERTS{alertstate="firing"}[50m]))`, fired)
	}
	for _, args := range [][]string{
		{"check", "rules", g.WriteFile(t, "rules.yml", rules)}, {"test", "rules", g.WriteFile(t, "tests.yml", tests)},
	} {
		if output, err := exec.Command(promtool, args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", args[0], err, output)
		}
	}
}
