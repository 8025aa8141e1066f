package model

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"pgregory.net/rapid"
)

const (
	redirectURI  = "http://127.0.0.1:1/callback"
	codeLifetime = time.Minute
)

var publicClients = []string{"editor", "terminal"}

// code is an authorization code.
type code struct {
	value, verifier string
	ends            time.Time
	spent           bool
}

// Authorize is a person taking a client's request through the mail to a decision.
func (w *world) Authorize(t *rapid.T) {
	scope, asked := ask(t)
	a := &agent{client: rapid.SampledFrom(publicClients).Draw(t, "client"), code: code{verifier: oauth2.GenerateVerifier()}}
	email, resource := rapid.SampledFrom(people).Draw(t, "email"), rapid.SampledFrom([]string{"", "/mcp"}).Draw(t, "resource")
	request := "/oauth2/authorize?" + url.Values{
		"client_id": {a.client}, "response_type": {"code"}, "scope": {scope}, "resource": {origin + resource},
		"code_challenge": {oauth2.S256ChallengeFromVerifier(a.code.verifier)}, "code_challenge_method": {"S256"},
	}.Encode()
	if !w.expect("authorize", w.send(http.MethodGet, request, ""), asked&w.grant != 0) {
		return
	}
	mailed := w.submit(request, "action", "mail", "email", email)
	w.expect("mail the proof", mailed, true)
	link, _ := w.takeMail()
	fields, given := w.choose(t, asked)
	cookie, _, _ := strings.Cut(mailed.header.Get("Set-Cookie"), ";")
	codeFrom := func(target, cookie string) string {
		location, err := url.Parse(w.submitWith(cookie, target, fields...).header.Get("Location"))
		must(t, err)
		return location.Query().Get("code")
	}
	if codeFrom(link, "") != "" || codeFrom(request, cookie) != "" {
		t.Fatal("another browser, or one without the mail, got a code")
	}
	if a.code.value = codeFrom(link, cookie); (a.code.value != "") != (given.scopes != 0) || codeFrom(link, cookie) != "" {
		t.Fatalf("approving %+v got the code %q, or a second one", given, a.code.value)
	}
	if a.code.value != "" {
		given.resource = resource
		a.actsFor, a.given, a.code.ends = email, given, w.now().Add(codeLifetime)
		w.agents = append(w.agents, a)
		if rapid.IntRange(0, 3).Draw(t, "later") != 3 {
			w.redeem(a)
		}
	}
}

func (w *world) Redeem(t *rapid.T) {
	// Whether an old code still ends its registration depends on the sweep.
	w.redeem(pick(t, w.agents, func(a *agent) bool { return a.client != "" && !w.passed(a.code.ends.Add(24*time.Hour)) }))
}

func (w *world) redeem(a *agent) {
	send := func(client, verifier, uri string) reply {
		return w.submit("/oauth2/token", "grant_type", "authorization_code", "code", a.code.value, "client_id", client, "code_verifier", verifier, "redirect_uri", uri)
	}
	w.expect("redeem as another client", send(otherClient(a), a.code.verifier, redirectURI), false)
	w.expect("redeem without the verifier", send(a.client, oauth2.GenerateVerifier(), redirectURI), false)
	w.expect("redeem for another URI", send(a.client, a.code.verifier, redirectURI+"2"), false)

	r := send(a.client, a.code.verifier, redirectURI)
	a.revoked = a.revoked || a.code.spent
	if w.expect("redeem", r, !a.revoked && !w.passed(a.code.ends) && w.allowed(a) != 0) {
		a.code.spent = true
		w.keep(r, a, nil)
	}
}

func otherClient(a *agent) string {
	if a.client == publicClients[0] {
		return publicClients[1]
	}
	return publicClients[0]
}
