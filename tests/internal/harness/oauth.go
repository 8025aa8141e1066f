package harness

import (
	"crypto/rand"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/oauth2"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const (
	// CodeFlow is a piece of a [Config.Directive]: the flow, with proof by mail.
	CodeFlow = "authorization_code\n" + Mail
	// Callback is a redirect URI to which no test connects.
	Callback = "http://127.0.0.1/callback"

	AuthorizePath = "/oauth2/authorize"
	RegisterPath  = "/oauth2/register"
)

// OAuthClient is a client of the authorization-code flow. Parameters are
// written as "name=value", and replace the usual ones; "name=" removes one.
type OAuthClient struct {
	ID, Secret string
	// Signer, if set, holds the keys with which it signs client assertions.
	Signer *provider.Provider

	agent Agent
}

// OAuthClient returns a client that the site knows by this id.
func (a Agent) OAuthClient(id string) OAuthClient { return OAuthClient{ID: id, agent: a} }

// RegisterClient registers a public client for [Callback], unless metadata
// says otherwise.
func (a Agent) RegisterClient(metadata JSON) OAuthClient {
	a.t.Helper()
	asked := JSON{"client_name": "Desk Assistant", "redirect_uris": []string{Callback}, "token_endpoint_auth_method": "none"}
	maps.Copy(asked, metadata)
	var answer struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
	}
	a.Post(RegisterPath, asked).WantStatus(http.StatusCreated).Decode(&answer)
	return OAuthClient{ID: answer.ID, Secret: answer.Secret, agent: a}
}

// Via returns the client as it talks to another node, or from another address.
func (c OAuthClient) Via(agent Agent) OAuthClient {
	c.agent = agent
	return c
}

// Authorization is one request for a person's approval.
type Authorization struct {
	URL, State, Verifier, RedirectURI string
	// Code is set once a person has approved.
	Code string
}

// Authorization returns a fresh request. It sends nothing.
func (c OAuthClient) Authorization(parameters ...string) Authorization {
	verifier := oauth2.GenerateVerifier()
	query := overlay(url.Values{
		"response_type": {"code"}, "client_id": {c.ID}, "redirect_uri": {Callback}, "state": {rand.Text() + " &+/é"},
		"code_challenge": {oauth2.S256ChallengeFromVerifier(verifier)}, "code_challenge_method": {"S256"},
	}, parameters)
	return Authorization{
		URL:   c.agent.g.URL + AuthorizePath + "?" + query.Encode(),
		State: query.Get("state"), Verifier: verifier, RedirectURI: query.Get("redirect_uri"),
	}
}

// Approved has the owner of an address approve a fresh request, by mail.
func (c OAuthClient) Approved(email string, parameters ...string) Authorization {
	t := c.agent.t
	t.Helper()
	asked := c.Authorization(parameters...)
	asked.Code = c.agent.g.Person(t, email).Consent(asked.URL).Press(0).Returned(asked).Get("code")
	return asked
}

// SignIn runs the whole flow. The answer has an AccessToken and a RefreshToken.
func (c OAuthClient) SignIn(email string, parameters ...string) Tokens {
	c.agent.t.Helper()
	return c.Redeem(c.Approved(email, parameters...)).Tokens()
}

// Redeem sends the authorization_code grant.
func (c OAuthClient) Redeem(approved Authorization, parameters ...string) Reply {
	c.agent.t.Helper()
	return c.Post(TokenPath, append([]string{
		"grant_type=authorization_code", "code=" + approved.Code, "code_verifier=" + approved.Verifier, "redirect_uri=" + approved.RedirectURI,
	}, parameters...)...)
}

// Refresh sends the refresh_token grant.
func (c OAuthClient) Refresh(token string, parameters ...string) Reply {
	c.agent.t.Helper()
	return c.Post(TokenPath, append([]string{"grant_type=refresh_token", "refresh_token=" + token}, parameters...)...)
}

// Post sends a form with the client's credentials.
func (c OAuthClient) Post(path string, parameters ...string) Reply {
	c.agent.t.Helper()
	credentials := []string{"client_id=" + c.ID, "client_secret=" + c.Secret}
	if c.Signer != nil {
		credentials = append(credentials, "client_assertion_type=urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
			"client_assertion="+c.Signer.ClientAssertion(c.agent.g.URL, c.ID))
	}
	form := overlay(url.Values{}, slices.Concat(credentials, parameters))
	return c.agent.Send(http.MethodPost, path, form.Encode(), "Content-Type: application/x-www-form-urlencoded")
}

func overlay(values url.Values, parameters []string) url.Values {
	for _, parameter := range parameters {
		if name, value, _ := strings.Cut(parameter, "="); value == "" {
			values.Del(name)
		} else {
			values.Set(name, value)
		}
	}
	return values
}

// Tokens is the token endpoint's answer to an [OAuthClient].
type Tokens struct {
	AccessToken  string `json:"access_token"`
	RefreshToken string `json:"refresh_token"`
	Scope        string `json:"scope"`
}

// Tokens wants status 200, with both tokens.
func (r Reply) Tokens() (tokens Tokens) {
	r.t.Helper()
	if r.OK().Decode(&tokens); tokens.AccessToken == "" || tokens.RefreshToken == "" {
		r.t.Fatalf("%s: want an access token and a refresh token, got %s", r.request, r.Body)
	}
	return tokens
}

// Staying returns the person with a browser that follows no redirect away from
// the gateway, and shows that redirect as its page.
func (p Person) Staying() Person {
	client := *p.Client
	client.CheckRedirect = func(next *http.Request, _ []*http.Request) error {
		if !strings.HasPrefix(next.URL.String(), p.g.URL+"/") {
			return http.ErrUseLastResponse
		}
		return nil
	}
	p.Client = &client
	return p
}

// Consent opens an authorization URL, proves the person's address by the
// mailed link, and returns the page that asks for the decision.
func (p Person) Consent(authorizationURL string) Page {
	p.t.Helper()
	p = p.Staying()
	p.Open(authorizationURL).OK().Press(0, "email="+p.Email).OK()
	return p.OpenMail().OK()
}

// Returned wants the redirect that answers a request, and returns its query.
func (p Page) Returned(asked Authorization) url.Values {
	t := p.person.t
	t.Helper()
	location := p.Header.Get("Location")
	if p.Status != http.StatusSeeOther || !strings.HasPrefix(location, asked.RedirectURI) {
		t.Fatalf("%s: want 303 to %s, got %d to %q: %s", p.URL.Path, asked.RedirectURI, p.Status, location, p.Text())
	}
	target, err := url.Parse(location)
	check(t, err)
	query := target.Query()
	if query.Get("state") != asked.State || query.Get("iss") != p.person.g.URL || query.Has("code") == query.Has("error") {
		t.Fatalf("want the state, our iss, and a code or an error, got %s", location)
	}
	return query
}
