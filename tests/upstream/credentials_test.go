package upstream

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

var upstreamSecretsSite = harness.Share(harness.Config{
	Directive: harness.AllFlows + `
		users file users.csv
		basic_auth {http.auth.user.attr.login} {http.auth.user.attr.password}
		credential X-Api-Key "Key {http.auth.user.attr.api_key}"
		credential X-Service-Token {file.service_token}
		keep_cookies route
		public /open
	`,
	Files: map[string]string{
		"service_token": "for-every-agent\n",
		harness.UsersCSV: "email,login,password,API key\n" +
			"ada@example.com,ada,pä:ss {env.PORT},key-of-ada\n" +
			"grace@example.com,grace,hopper,key-of-grace\n" +
			"half@example.com,half,,\n" +
			"colon@example.com,ada:x,y,\n",
	},
})

func TestUpstreamGetsEachUsersOwnCredentials(t *testing.T) {
	t.Parallel()
	g := upstreamSecretsSite.On(t, harness.Bolt)
	agent := g.Agent(t)
	for user, password := range map[provider.User]string{harness.ListedAda: "pä:ss {env.PORT}", harness.ListedGrace: "hopper"} {
		upstream := agent.API("GET", "/things", agent.Verified(user).Credential,
			"X-Api-Key: Key the-clients-own", "Connection: X-Api-Key, Authorization").Echo().Header
		login, sent, _ := (&http.Request{Header: upstream}).BasicAuth()
		want.Equal(t, "the login", login, user.Subject)
		want.Equal(t, "the password", sent, password)
		want.Set(t, "X-Api-Key", upstream.Values("X-Api-Key"), []string{"Key key-of-" + user.Subject})
	}
	want.NoText(t, "the log", g.Log(t), "key-of-", "hopper", "for-every-agent")
}

func TestUpstreamNeverGetsHalfACredential(t *testing.T) {
	t.Parallel()
	agent := upstreamSecretsSite.On(t, harness.Bolt).Agent(t)
	for who, token := range map[string]string{
		"an anonymous agent":      agent.AnonymousKey(),
		"a user with no password": agent.ClaimedKey("half@example.com").Credential,
		"a login with a colon":    agent.ClaimedKey("colon@example.com").Credential,
	} {
		upstream := agent.API("GET", "/things", token, "X-Api-Key: Key the-clients-own").Echo().Header
		want.Set(t, "Authorization of "+who, upstream.Values("Authorization"), nil)
		want.Set(t, "X-Api-Key of "+who, upstream.Values("X-Api-Key"), nil)
		want.Equal(t, "X-Service-Token of "+who, upstream.Get("X-Service-Token"), "for-every-agent")
	}
}

func TestUpstreamGetsNoSecretOnAPublicRoute(t *testing.T) {
	t.Parallel()
	agent := upstreamSecretsSite.On(t, harness.Bolt).Agent(t)
	upstream := agent.API("GET", "/open", agent.Verified(harness.ListedAda).Credential).Echo().Header
	for _, name := range []string{"Authorization", "X-Api-Key", "X-Service-Token"} {
		want.Set(t, name, upstream.Values(name), nil)
	}
	want.Equal(t, "another client's key", agent.Get("/open", "X-Api-Key: own").Echo().Header.Get("X-Api-Key"), "own")
}

func TestUpstreamGetsOnlyKeptCookies(t *testing.T) {
	t.Parallel()
	agent := upstreamSecretsSite.On(t, harness.Bolt).Agent(t)
	key := agent.AnonymousKey()
	for sent, wanted := range map[string]string{
		"session=s; route=node1; other=o": "route=node1",
		"Route=s; route2=s; xroute=s":     "",
		"route=node1, session=s":          "",
		"route=node1 session=s":           "",
	} {
		upstream := agent.API("GET", "/things", key, "Cookie: "+sent, "Cookie: session=s").Echo().Header
		want.Equal(t, "what is left of "+sent, strings.Join(upstream.Values("Cookie"), "; "), wanted)
	}
}

func TestUpstreamSetsOnlyKeptCookies(t *testing.T) {
	t.Parallel()
	const (
		cookies = "Set-Cookie: session=secret; HttpOnly\r\nset-cookie: route=node1; Path=/\r\n"
		chunked = "HTTP/1.1 200 OK\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n"
		empty   = "Connection: close\r\nContent-Length: 0\r\n\r\n"
		upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\n"
	)
	g := upstreamSecretsSite.On(t, harness.Bolt)
	token := g.Agent(t).Verified(harness.ListedAda).Credential
	for name, answer := range map[string]string{
		"200":                "HTTP/1.1 200 OK\r\n" + cookies + empty,
		"302":                "HTTP/1.1 302 Found\r\nLocation: /\r\n" + cookies + empty,
		"401":                "HTTP/1.1 401 Unauthorized\r\n" + cookies + empty,
		"103":                "HTTP/1.1 103 Early Hints\r\n" + cookies + "\r\nHTTP/1.1 200 OK\r\n" + empty,
		"after-103":          "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\n" + cookies + empty,
		"101":                "HTTP/1.1 101 Switching Protocols\r\n" + upgrade + cookies + "\r\n",
		"announced-trailer":  chunked + "Trailer: Set-Cookie\r\n\r\n2\r\nhi\r\n0\r\n" + cookies + "\r\n",
		"unexpected-trailer": chunked + "\r\n2\r\nhi\r\n0\r\n" + cookies + "\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g.Upstream.Handle("/cookies/"+name, answerVerbatim(answer))
			connection := "Connection: close\r\n"
			if name == "101" {
				connection = upgrade
			}
			received := g.Agent(t).Verbatim(fmt.Sprintf(
				"GET /cookies/%s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\nTE: trailers\r\n%s\r\n", name, g.Addr, token, connection))
			want.Text(t, "the bytes that the agent got", received, "route=node1; Path=/")
			want.NoText(t, "the bytes that the agent got", received, "session")
		})
	}
}

// answerVerbatim writes bytes that net/http would not, and hangs up.
func answerVerbatim(answer string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(conn, answer)
			_ = conn.Close()
		}
	}
}
