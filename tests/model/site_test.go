package model

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"pgregory.net/rapid"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage/bolt"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const (
	origin       = "https://api.example.com"
	clientID     = "desktop"
	clientSecret = "a secret of the desktop client"
)

// site is a whole gateway in this process, on a clock that the test moves.
type site struct {
	t       *rapid.T
	cfg     *config.Config
	grant   scopes
	shared  *agentauth.Site
	gateway *agentauth.Gateway
	seconds atomic.Int64
}

func startSite(t *rapid.T, trusted, confirmed *provider.Provider) *site {
	dir, err := os.MkdirTemp("", "agent-auth-model-")
	must(t, err)
	store, err := bolt.Open(filepath.Join(dir, "store.db"))
	must(t, err)
	s := &site{t: t, grant: both, shared: agentauth.NewSite(origin, store, slog.New(slog.DiscardHandler)), cfg: &config.Config{
		PublicURL: origin, VerifiedEmail: true, Anonymous: &config.Anonymous{Scopes: []string{config.ScopeRead}},
		RotateOnClaim: rapid.Bool().Draw(t, "rotate_on_claim"),
		Providers: []config.Provider{
			{Issuer: trusted.Issuer, FirstLink: config.FirstLinkTrust},
			{Issuer: confirmed.Issuer, FirstLink: config.FirstLinkConfirmAll},
		},
		Clients:           []config.Client{{ID: clientID, Secret: clientSecret}},
		AuthorizationCode: new(config.AuthorizationCode), Resources: []string{"/mcp"},
		Mail:       &config.Mail{Dir: filepath.Join(dir, "mail")},
		RateLimits: config.RateLimits{Off: true},
	}}
	for _, id := range publicClients {
		s.cfg.Clients = append(s.cfg.Clients, config.Client{ID: id, RedirectURIs: &[]string{redirectURI}})
	}
	s.seconds.Store(time.Now().Unix())
	s.reload()
	t.Cleanup(func() {
		s.gateway.Stop()
		must(t, errors.Join(s.shared.Close(), store.Close(), os.RemoveAll(dir)))
	})
	return s
}

func must(t *rapid.T, err error) {
	if err != nil {
		t.Fatal(err)
	}
}

func (s *site) now() time.Time { return time.Unix(s.seconds.Load(), 0) }

// reload also starts a sweep, which then runs beside the next steps.
func (s *site) reload() {
	cfg := *s.cfg
	cfg.Grant, cfg.Providers = s.grant.names(), slices.Clone(cfg.Providers)
	cfg.SetDefaults()
	must(s.t, cfg.Validate(nil))
	next, err := agentauth.New(agentauth.Options{
		Config: &cfg, Host: plainHost{}, Metrics: prometheus.NewRegistry(), Log: slog.New(slog.DiscardHandler), Now: s.now,
	})
	must(s.t, err)
	next.Start(s.shared, time.Second)
	next.Confirm()
	if s.gateway != nil {
		s.gateway.Stop()
	}
	s.gateway = next
}

type reply struct {
	harness.Answer
	RefreshToken string `json:"refresh_token"`
	status       int
	header       http.Header
	body         string
}

func (r reply) ok() bool { return r.status == http.StatusOK }

func (s *site) send(method, target, body string, headers ...string) reply {
	r, w := httptest.NewRequest(method, target, strings.NewReader(body)), httptest.NewRecorder()
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	if strings.HasPrefix(target, "/agent-auth/") {
		s.gateway.ServeAdmin(w, r)
	} else {
		must(s.t, s.gateway.Serve(w, r, r.URL, upstream{}))
	}
	answer := reply{status: w.Code, header: w.Header(), body: w.Body.String()}
	if w.Code >= http.StatusInternalServerError {
		s.t.Fatalf("%s %s: %d %s", method, target, w.Code, answer.body)
	}
	if w.Header().Get("Content-Type") == "application/json" {
		must(s.t, json.Unmarshal(w.Body.Bytes(), &answer))
	}
	return answer
}

// post sends names and values as a JSON object.
func (s *site) post(path string, members ...string) reply {
	object := map[string]string{}
	for i := 0; i < len(members); i += 2 {
		object[members[i]] = members[i+1]
	}
	body, err := json.Marshal(object)
	must(s.t, err)
	return s.send(http.MethodPost, path, string(body))
}

// submit sends names and values as a form.
func (s *site) submit(target string, fields ...string) reply {
	return s.submitWith("", target, fields...)
}

func (s *site) submitWith(cookie, target string, fields ...string) reply {
	form := url.Values{}
	for i := 0; i < len(fields); i += 2 {
		form.Add(fields[i], fields[i+1])
	}
	return s.send(http.MethodPost, target, form.Encode(), "Content-Type", "application/x-www-form-urlencoded", "Cookie", cookie)
}

var (
	linkPattern       = regexp.MustCompile(`(?m)^https://\S+token=\S+$`)
	mailedCodePattern = regexp.MustCompile(`(?m)^\s*(\d{6})$`)
	shownCodePattern  = regexp.MustCompile(`id="code"[^>]*>(\d{6})<`)
)

// takeMail returns the link and the code of the one mail that is waiting, if any.
func (s *site) takeMail() (link, code string) {
	files, err := filepath.Glob(filepath.Join(s.cfg.Mail.Dir, "*.eml"))
	must(s.t, err)
	if len(files) == 0 {
		return "", ""
	}
	text, err := os.ReadFile(files[0])
	must(s.t, errors.Join(err, os.Remove(files[0])))
	return linkPattern.FindString(string(text)), group(mailedCodePattern, string(text))
}

func group(pattern *regexp.Regexp, text string) string {
	if match := pattern.FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}

// upstream answers with the address that it was told.
type upstream struct{}

func (upstream) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	_, err := w.Write([]byte(r.Header.Get("X-Agent-User-Email")))
	return err
}

// plainHost is a server with no placeholders, logs or matchers.
type plainHost struct{}

func (plainHost) ClientIP(*http.Request) string                 { return "192.0.2.1" }
func (plainHost) Placeholder(*http.Request, string) string      { return "" }
func (plainHost) Identified(*http.Request, *agentauth.Identity) {}
func (plainHost) Reread(r *http.Request) *http.Request          { return r }
func (plainHost) StatusOf(error) int                            { return 0 }
func (plainHost) Secret(string) (string, error)                 { return "", errors.ErrUnsupported }
func (plainHost) Audited(*agentauth.Event)                      {}
func (plainHost) Rehearse(context.Context, string, *url.URL) (*http.Request, error) {
	return nil, errors.ErrUnsupported
}
