package harness

import (
	"cmp"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// Gateway is one Caddy process, and the mocks around it.
type Gateway struct {
	URL   string // public_url
	Addr  string // host:port of this node
	Admin string // host:port of this node's admin API
	Dir   string // this node's folder, which holds its Caddyfile, log and XDG folders
	Store string // the bbolt file, or the PostgreSQL DSN

	Mail     *Mailbox
	Provider *provider.Provider
	Upstream *Upstream

	config    Config
	env       []string
	transport *http.Transport
	process   *process // nil when stopped
}

// Start runs a gateway until the test ends.
func Start(t testing.TB, config Config) *Gateway {
	t.Helper()
	g := Prepare(t, config)
	g.Launch(t)
	return g
}

// Prepare is Start without [Gateway.Launch].
func Prepare(t testing.TB, config Config) *Gateway {
	t.Helper()
	Binary(t)
	config.Store = cmp.Or(config.Store, Bolt)
	return newNode(t, Gateway{
		URL:      config.PublicURL,
		Store:    config.Store.create(t),
		Mail:     StartMailbox(t, config.SMTP),
		Provider: provider.Start(t),
		Upstream: StartUpstream(t),
		config:   config,
	})
}

// AddNode starts another process with the same public_url, configuration, store
// and mocks. Further NAME=value pairs apply to the new node alone.
func (g *Gateway) AddNode(t testing.TB, env ...string) *Gateway {
	t.Helper()
	sibling := *g
	sibling.config.Env = slices.Concat(g.config.Env, env)
	node := newNode(t, sibling)
	node.Launch(t)
	return node
}

func newNode(t testing.TB, g Gateway) *Gateway {
	t.Helper()
	port := strconv.Itoa(FreePort(t))
	g.Addr = "127.0.0.1:" + port
	g.Admin = "127.0.0.1:" + strconv.Itoa(FreePort(t))
	g.URL = cmp.Or(g.URL, "http://"+g.Addr)
	g.Dir = t.TempDir()
	g.process = nil
	g.transport = &http.Transport{MaxIdleConnsPerHost: 64, DisableCompression: true}
	g.env = slices.Concat(os.Environ(), []string{
		"CADDY_ADMIN=" + g.Admin, // also keeps commands off Caddy's default admin port
		"XDG_DATA_HOME=" + filepath.Join(g.Dir, "data"),
		"XDG_CONFIG_HOME=" + filepath.Join(g.Dir, "config"),
		"GORACE=atexit_sleep_ms=0",
		"PUBLIC_URL=" + g.URL,
		"PORT=" + port,
		"DIR=" + g.Dir,
		"STORE=" + g.config.Store.arguments(g.Store),
		"UPSTREAM=" + g.Upstream.Addr,
		"PROVIDER=" + g.Provider.Issuer,
	}, g.Mail.env(), g.config.Env)

	for name, content := range g.config.Files {
		g.WriteFile(t, name, content)
	}
	g.WriteFile(t, "Caddyfile", g.config.Caddyfile())
	g.WriteFile(t, logFile, "")
	t.Cleanup(func() {
		g.Stop(t)
		g.checkLog(t)
	})
	return &g
}

// WriteFile writes a file in the node's folder, and returns its path.
func (g *Gateway) WriteFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(g.Dir, name)
	check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// Reload loads another configuration, which later restarts use too.
func (g *Gateway) Reload(t testing.TB, config Config) {
	t.Helper()
	check(t, g.TryReload(t, config))
}

// TryReload is Reload for a configuration that Caddy may refuse.
func (g *Gateway) TryReload(t testing.TB, config Config) error {
	t.Helper()
	caddyfile := config.Caddyfile()
	// Each load replaces the admin server, so its connections are not kept.
	// The server that the last load replaced may also take one, and drop it.
	var reply Reply
	var adminsBefore int
	Eventually(t, "the admin API to answer a load", func() bool {
		adminsBefore = g.adminsStopped(t)
		var err error
		reply, err = g.Agent(t).Try("POST", "http://"+g.Admin+"/load", caddyfile,
			"Content-Type: text/caddyfile", "Cache-Control: must-revalidate", "Connection: close")
		return err == nil
	})
	// After warnings from the adapter, a failure comes under status 200.
	if reply.Status != http.StatusOK || strings.Contains(reply.Body, `{"error":`) {
		return fmt.Errorf("reload refused: %s", reply.Body)
	}
	Eventually(t, "the old admin server to stop", func() bool { return g.adminsStopped(t) > adminsBefore })
	// The old server is closing these, and a POST on one would not be retried.
	g.transport.CloseIdleConnections()
	g.WriteFile(t, "Caddyfile", caddyfile)
	return nil
}

// adminsStopped counts the admin servers that have stopped listening. Caddy logs
// the second message for one on which a request, such as a follow, goes on.
func (g *Gateway) adminsStopped(t testing.TB) int {
	log := g.Log(t)
	return strings.Count(log, "stopped previous server") + strings.Count(log, "stopping current admin endpoint")
}

// Client returns an HTTP client that sends requests for public_url to this
// node, as a load balancer would. It follows no redirect and keeps no cookie.
func (g *Gateway) Client() *http.Client {
	return &http.Client{
		Transport:     toNode{g},
		Timeout:       patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

type toNode struct{ g *Gateway }

func (n toNode) RoundTrip(request *http.Request) (*http.Response, error) {
	routed := request.Clone(request.Context())
	if request.URL.Scheme+"://"+request.URL.Host == n.g.URL {
		routed.URL.Scheme, routed.URL.Host = "http", n.g.Addr
	}
	if host := routed.URL.Hostname(); host != "127.0.0.1" && host != "localhost" {
		return nil, fmt.Errorf("tests stay on loopback, and %s is not there", host)
	}
	response, err := n.g.transport.RoundTrip(routed)
	if err == nil {
		response.Request = request
	}
	return response, err
}
