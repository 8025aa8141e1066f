package edge

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func basic(user, password string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}

func TestNoHeaderOrURLForwardsOurTokens(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + "passthrough\npublic /open\nkeep_cookies theme"})
	agent := g.Agent(t)
	anonymous, identity := agent.AuthAnonymous().OK(), agent.ClaimedByReadBack(harness.NewEmail()).Identity
	live := "Authorization: Bearer " + anonymous.Credential
	for _, token := range []string{anonymous.Credential, anonymous.ClaimToken, identity.RefreshToken.Value, identity.Assertion} {
		for _, header := range []string{basic("git", token), basic(token, ""), "Authorization: Token token=" + token, "Authorization: Bearer" + token} {
			agent.Get("/notes", header).WantError(401, "")
			want.Set(t, "on a public route", agent.Get("/open", header).Echo().Header.Values("Authorization"), nil)
		}
		for _, header := range []string{"X-Api-Key: " + token, "Sec-WebSocket-Protocol: chat, bearer." + token, "X-Forwarded-" + basic("a", token)} {
			want.Text(t, header, agent.Get("/notes", header).WantError(401, "").Message, "token_from")
			name, _, _ := strings.Cut(header, ":")
			want.Set(t, "on a public route", agent.Get("/open", header).Echo().Header.Values(name), nil)
			want.Set(t, "beside a bearer token", agent.Get("/notes", header, live).Echo().Header.Values(name), nil)
		}
		encoded := strings.Replace(token, "_", "%5F", 1)
		for _, rest := range []string{"?access_token=" + token, "?a=Bearer%20" + encoded, "?next=" + url.QueryEscape("/?t="+encoded), "/bot" + token} {
			agent.Get("/notes"+rest).WantError(401, "")
			agent.Get("/notes"+rest, live).WantError(400, "")
		}
		agent.Get("/open?key="+token).WantError(401, "")

		browser := agent.Get("/notes", "Cookie: session=abc; saved="+token+"; theme=dark", "Referer: https://example.com/?t="+token).Echo().Header
		want.Equal(t, "a browser's headers", browser.Get("Cookie")+browser.Get("Referer"), "session=abc; theme=dark")
		agent.Get("/notes", live, "Cookie: theme="+token).Echo()
		agent.Raw("POST", "/notes", "2\r\nhi\r\n0\r\nX-Key: "+token+"\r\n\r\n", "Transfer-Encoding: chunked", "Trailer: X-Key").Echo()
		want.NoText(t, "all that the upstream got", fmt.Sprint(g.Upstream.Received()), token[4:])
	}
	// These only look like ours.
	for _, header := range []string{basic("agt_smith", "agk_password"), "X-Api-Key: agk_" + strings.Repeat("f0", 32), "Authorization: Bearer " + g.IDJAG(harness.NewUser())} {
		name, value, _ := strings.Cut(header, ": ")
		want.Equal(t, name, agent.Get("/notes?name=agt_smith", header).Echo().Header.Get(name), value)
	}
}

func TestPassthroughOpensNoTunnelForHTTP(t *testing.T) {
	t.Parallel()
	agent := existingClientsSite.On(t, harness.Bolt).Agent(t).With("Connection: Upgrade")
	for offer, forwarded := range map[string]string{"h2c": "", "TLS/1.2": "", "websocket": "websocket", "tcp": "tcp"} {
		want.Equal(t, offer, agent.Get("/things", "Upgrade: "+offer).Echo().Header.Get("Upgrade"), forwarded)
	}
}

func TestTheUpstreamsCredentialsDoNotComeBack(t *testing.T) {
	t.Parallel()
	const key, password = "shared/key+1", "pw-ada-1"
	ada := harness.NewUser()
	g := harness.Start(t, harness.Config{
		Files: map[string]string{"users.csv": "email,login,password\n" + ada.Email + ",ada.lovelace," + password + "\n"},
		Directive: harness.AllFlows + `
			users file {$DIR}/users.csv
			credential X-Api-Key "Key ` + key + `"
			credential X-Switch-User {http.auth.user.attr.login}
			basic_auth {http.auth.user.attr.login} {http.auth.user.attr.password}
			sign_identity`,
	})
	sent := make(chan []string, 1)
	g.Upstream.Handle("/mirror", func(w http.ResponseWriter, r *http.Request) {
		sent <- []string{key, url.QueryEscape(key), password, r.Header.Get("Authorization"), r.Header.Get("X-Agent-Identity")}
		header := w.Header()
		for name, values := range r.Header {
			header[name], header["X-Echo-"+name] = values, values
		}
		header["Link"] = []string{"</next?key=" + url.QueryEscape(key) + ">", "</help>"}
		header.Set("X-Debug", "login failed for "+password)
		header.Set("Location", "/people/ada.lovelace")
		header.Set("Trailer", "X-Announced")
		w.WriteHeader(http.StatusEarlyHints)
		fmt.Fprint(w, "body")
		header.Set("X-Announced", key)
		header.Set(http.TrailerPrefix+"X-Unannounced", key)
	})
	token := g.Agent(t).Verified(ada).Credential
	answer := g.Agent(t).Verbatim("GET /mirror HTTP/1.1\r\nHost: a\r\nConnection: close\r\nAuthorization: Bearer " + token + "\r\n\r\n")
	want.NoText(t, "the answer", answer, append(harness.Await(t, "the request", sent), "\nX-Api-Key", "\nX-Switch-User")...)
	want.Text(t, "the answer", answer, "103 Early Hints", "Location: /people/ada.lovelace", "Link: </help>", "X-Echo-X-Agent-Status: verified", "body")

	for _, request := range [][]string{{"TRACE"}, {"trace"}, {"TRACK"}, {"POST", "X-HTTP-Method-Override: TRACE"}} {
		g.Agent(t).API(request[0], "/", token, request[1:]...).WantError(403, "access_denied")
	}
}

func TestNoSharedCacheStoresAnAgentsAnswer(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + "public /open\nheader X-Remote-User {http.auth.user.email}"})
	for _, path := range []string{"/me", "/open"} {
		g.Upstream.Handle(path, func(w http.ResponseWriter, r *http.Request) {
			for name, values := range r.URL.Query() {
				w.Header().Set(name, values[0])
			}
			w.Header().Set("Vary", "X-Remote-User")
			fmt.Fprint(w, r.Header.Get("X-Remote-User"))
		})
	}
	servers := newBackends(t)
	cache := "http://" + servers.cache(g.Addr)
	agent, ada, grace := g.Agent(t), harness.NewUser(), harness.NewUser()
	tokens := map[string]string{ada.Email: agent.Verified(ada).Credential, grace.Email: agent.Verified(grace).Credential}
	for _, query := range []string{"", "Cache-Control=max-age=60", "Cache-Control=public,s-maxage=60", "X-Accel-Expires=60"} {
		for email, token := range tokens {
			want.Equal(t, "whose answer, with "+query, agent.API("GET", cache+"/me?"+query, token).OK().Body, email)
		}
	}
	agent.Get(cache + "/open").OK()
	want.Equal(t, "a public answer", agent.Get(cache+"/open").OK().Header.Get("X-Cache"), "HIT")

	header := agent.API("GET", "/me?Cache-Control=public,max-age=60&CDN-Cache-Control=max-age=9&Surrogate-Control=max-age=9", tokens[ada.Email]).OK().Header
	want.Equal(t, "the answer", header.Get("Cache-Control")+header.Get("CDN-Cache-Control")+header.Get("Surrogate-Control"), "private, max-age=60")
}
