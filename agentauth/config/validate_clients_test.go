package config

import "testing"

const (
	withCodeFlow = withMail + `"authorization_code":{},`
	deskClient   = `"clients":[{"id":"desk","redirect_uris":["editor://callback"]}]`
)

func redirectHosts(hosts string) string {
	return withMail + `"authorization_code":{"redirect_hosts":[` + hosts + `]}`
}

func oidc(members string) string {
	return `"sign_in":{"oidc":{"issuer":"https://login.example","client_id":"notes",` + members + `}}`
}

func TestClientsAndSignInAreValidated(t *testing.T) {
	for _, test := range []struct{ members, option, want string }{
		{`"authorization_code":{}`, "authorization_code", "no way to reach"},
		{redirectHosts(`"https://app.example"`), "authorization_code redirect_hosts https://app.example", "no scheme"},
		{redirectHosts(`"localhost:8080"`), "authorization_code redirect_hosts localhost:8080", "port"},
		{redirectHosts(`"*.example.com"`), "authorization_code redirect_hosts *.example.com", "wildcard"},
		{redirectHosts(`"https:"`), "authorization_code redirect_hosts https:", "not a private scheme"},
		{redirectHosts(`"javascript:"`), "authorization_code redirect_hosts javascript:", "not a private scheme"},
		{deskClient, "client desk redirect_uri", "add authorization_code"},
		{withCodeFlow + `"clients":[{"id":"c","redirect_uris":[]}]`, "client c", "redirect_uri"},
		{withCodeFlow + `"clients":[{"id":"c","redirect_uris":["http://a.example/"]}]`, "client c redirect_uri http://a.example/", "only allowed on"},
		{withCodeFlow + `"clients":[{"id":"c","secret":"s","name":"a\nb"}]`, "client c name", "line break"},
		{withCodeFlow + `"dialects":["id-jag"],` + deskClient, idp, "needs a client"},
		{provider(`"email_claim":"upn"`), idp + " email_claim", "trust_email"},
		{oidc(`"issuer":"http://login.example"`), "sign_in", "loopback"},
		{oidc(`"issuer":"https://login.example/.well-known/openid-configuration"`), "sign_in", "write the iss"},
		{oidc(`"client_id":""`), "sign_in client_id", "required"},
		{oidc(`"client_secret":"{http.request.host}"`), "sign_in client_secret", "only {env.*}"},
		{oidc(`"email_claim":"upn"`), "sign_in email_claim", "trust_email"},
		{withSignIn + oidc(`"trust_email":true`), "sign_in", "keep one"},
	} {
		c, rules := load(t, test.members)
		expectMistake(t, test.members, c.Validate(rules), test.option, test.want)
	}
}

func TestWhatTurnsTheIDJAGDialectOn(t *testing.T) {
	const hosted = `"clients":[{"id":"hosted","secret":"s","redirect_uris":["https://a.example/cb"]}]`
	for members, want := range map[string]bool{
		withCodeFlow + deskClient:                                                           false,
		withCodeFlow + hosted:                                                               true,
		withCodeFlow + hosted + `,"providers":[]`:                                           false,
		redirectHosts(`"App.example","::1","editor:"`) + `,"providers":[]`:                  false,
		`"authorization_code":{},` + oidc(`"email_claim":"upn","trust_email":true`):         false,
		provider(`"client_ids":["desk","https://a.example"]`):                               false,
		provider(`"client_ids":["http://localhost/client.json"]`):                           false,
		provider(`"client_ids":["https://a.example/client.json"]`):                          true,
		`"dialects":["v0.6"],` + provider(`"client_ids":["https://a.example/client.json"]`): false,
	} {
		c, rules := load(t, members)
		if err := c.Validate(rules); err != nil || c.Speaks(DialectIDJAG) != want {
			t.Errorf("%s: got %v and %v, want %v", members, c.Speaks(DialectIDJAG), err, want)
		}
	}
}
