package dialect

import (
	"encoding/json"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/clients"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/limiter"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/coretest"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

// FuzzRequest holds that any body, at any endpoint, gets JSON and no 5xx, and
// that a refusal says why and changes nothing.
func FuzzRequest(f *testing.F) {
	site := coretest.New(f, func(o *core.Options) {
		o.Config.Providers = nil // so that no input can cause a fetch
		o.Config.Clients = []config.Client{{ID: "client", Secret: "secret"}}
	})
	log := slog.New(slog.DiscardHandler)
	routes := Routes(&front.Desk{
		Config: site.Config, Core: site.Core, Failures: limiter.New(), Metrics: metrics.For("test"), Log: log,
		ClientIP: func(*http.Request) string { return "" },
	}, tokens.NewVerifier(site.Config, tokens.NewKeyCache(), time.Now, log), clients.NewRegistry(site.Config, clients.NewMemory(), time.Now, log), limiter.New())
	paths := slices.Sorted(maps.Keys(routes))
	for i := range paths {
		for _, body := range []string{
			"\ufeff" + `{"type":"anonymous"}`,
			`{"type":"service_auth","login_hint":" Ada@example.com","claim_token":"clm_x"}`,
			`{"type":"identity_assertion","assertion_type":"verified_email","assertion":"a@b@c"}`,
			`{"type":"refresh","refresh_token":"agr_x","claim_attempt_token":"x","otp":7,"user_code":[]}`,
			"grant_type=" + protocol.GrantJWTBearer + "&assertion=e30.eyJpc3MiOiJ4In0.&client_id=client&client_secret=secret&token=x",
			"grant_type=" + protocol.GrantClaim + "&claim_token=clm_x&logout_token=e30.e30.",
		} {
			f.Add(uint8(i), body)
		}
	}
	f.Fuzz(func(t *testing.T, endpoint uint8, body string) {
		site.Events, site.Mails = nil, nil
		path, w := paths[int(endpoint)%len(paths)], httptest.NewRecorder()
		routes[path].ServeHTTP(w, httptest.NewRequest(http.MethodPost, path, strings.NewReader(body)))
		var problem protocol.Problem
		if err := json.Unmarshal(w.Body.Bytes(), &problem); err != nil || w.Code >= http.StatusInternalServerError {
			t.Fatalf("%s answered %d %s", path, w.Code, w.Body)
		}
		if w.Code != http.StatusOK && (problem.Code == "" || problem.Message == "" || len(site.Events)+len(site.Mails) > 0) {
			t.Errorf("%s refused with %d %s, after %d events and %d mails", path, w.Code, w.Body, len(site.Events), len(site.Mails))
		}
	})
}
