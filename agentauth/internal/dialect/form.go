package dialect

import (
	"bytes"
	"net/url"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// form holds every parameter that the OAuth endpoints take.
type form struct {
	GrantType       string `json:"grant_type"`
	Assertion       string `json:"assertion"`
	ClaimToken      string `json:"claim_token"`
	Resource        string `json:"resource"`
	ClientID        string `json:"client_id"`
	ClientSecret    string `json:"client_secret"`
	Token           string `json:"token"`
	LogoutToken     string `json:"logout_token"`
	AssertionType   string `json:"client_assertion_type"`
	ClientAssertion string `json:"client_assertion"`
	Code            string `json:"code"`
	Verifier        string `json:"code_verifier"`
	RedirectURI     string `json:"redirect_uri"`
	RefreshToken    string `json:"refresh_token"`
	asking
}

// withForm reads a form for serve. It also takes JSON, which agents often send.
func withForm(serve func(*call, *form) error) func(*call) error {
	return func(c *call) error {
		body, err := c.body()
		if err != nil {
			return err
		}
		f, err := decodeForm(body)
		if err != nil {
			return err
		}
		return serve(c, f)
	}
}

func decodeForm(body []byte) (*form, error) {
	f := new(form)
	if bytes.HasPrefix(body, []byte("{")) {
		return f, decodeObject(body, f)
	}
	values, err := url.ParseQuery(string(body))
	if err != nil {
		return nil, fail(invalidRequest, "The body is not a valid form; send application/x-www-form-urlencoded.")
	}
	var scope string
	for name, field := range map[string]*string{
		"grant_type": &f.GrantType, "assertion": &f.Assertion, "claim_token": &f.ClaimToken,
		"resource": &f.Resource, "scope": &scope, "client_name": &f.ClientName,
		"client_id": &f.ClientID, "client_secret": &f.ClientSecret,
		"token": &f.Token, "logout_token": &f.LogoutToken,
		"client_assertion_type": &f.AssertionType, "client_assertion": &f.ClientAssertion,
		"code": &f.Code, "code_verifier": &f.Verifier, "redirect_uri": &f.RedirectURI, "refresh_token": &f.RefreshToken,
	} {
		if len(values[name]) > 1 {
			return nil, fail(invalidRequest, "The parameter %s is repeated; send it once.", name)
		}
		*field = values.Get(name)
	}
	f.Scope = protocol.SplitScopes(scope)
	return f, nil
}
