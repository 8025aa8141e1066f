package faults

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

const (
	loadClientID = "load"
	// loadSite has every flow that a [load] uses. A refresh that got no answer
	// may be repeated only at the end of a long run.
	loadSite = harness.AllFlows + "ttl refresh_grace 30m\nauthorization_code\nclient " + loadClientID + " {\nredirect_uri " + harness.Callback + "\n}\n"

	formType = "application/x-www-form-urlencoded"
)

// signIn has a person approve the client by mail, for reading only, and redeems the code.
func (c *client) signIn() {
	asked := c.g.Agent(c.t).OAuthClient(loadClientID).Authorization()
	person := c.g.Person(c.t, harness.NewEmail())
	person.Client.Transport = browsing{c.load, person.Client.Transport}
	defer func() {
		if cause := recover(); cause != nil && cause != errInterrupted { //nolint:errorlint // the value itself
			panic(cause)
		}
	}()
	code := person.Consent(asked.URL).Press(0, "scope=api.read").Returned(asked).Get("code")
	c.writes.Add(1)

	form := url.Values{
		"grant_type": {"authorization_code"}, "client_id": {loadClientID},
		"code": {code}, "code_verifier": {asked.Verifier}, "redirect_uri": {asked.RedirectURI},
	}
	if reply, ok := c.write(harness.TokenPath, form.Encode(), formType); ok {
		tokens := reply.Tokens()
		c.grants = append(c.grants, &grant{token: tokens.AccessToken, refreshToken: tokens.RefreshToken, email: person.Email})
	}
}

var errInterrupted = errors.New("the gateway was away")

// browsing makes a person give up when a page gets 503 or no answer, where the
// harness would end the test.
type browsing struct {
	*load
	next http.RoundTripper
}

func (b browsing) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := b.next.RoundTrip(request)
	if err == nil {
		var body []byte
		body, err = io.ReadAll(response.Body)
		_ = response.Body.Close()
		response.Body = io.NopCloser(bytes.NewReader(body))
	}
	switch {
	case err != nil:
		b.unanswered.Add(1)
	case response.StatusCode == http.StatusServiceUnavailable:
		b.unavailable.Add(1)
	default:
		return response, nil
	}
	time.Sleep(retryPause)
	panic(errInterrupted)
}

// refresh keeps its token if there is no answer, as a real client does.
func (c *client) refresh(held *grant) {
	held.verified = false
	form := url.Values{"grant_type": {"refresh_token"}, "client_id": {loadClientID}, "refresh_token": {held.refreshToken}}
	if reply, ok := c.write(harness.TokenPath, form.Encode(), formType); ok {
		held.refreshed(reply.Tokens())
	}
}

func (held *grant) refreshed(tokens harness.Tokens) {
	held.token, held.refreshToken = tokens.AccessToken, tokens.RefreshToken
	held.refreshes++
}
