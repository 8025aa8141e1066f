package config

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
)

// load reads JSON members over a sound site, and sets the defaults.
func load(t *testing.T, members string) (*Config, []Rule) {
	t.Helper()
	site := struct {
		Config
		Rules []Rule `json:"rules"`
	}{Config: Config{
		PublicURL: "https://api.example.com",
		Providers: []Provider{{Issuer: "https://idp.example", FirstLink: FirstLinkTrust}},
	}}
	decoder := json.NewDecoder(strings.NewReader("{" + members + "}"))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&site); err != nil {
		t.Fatalf("%s: %v", members, err)
	}
	site.SetDefaults()
	return &site.Config, site.Rules
}

func encode(t *testing.T, c *Config) string {
	t.Helper()
	encoded, err := json.Marshal(c)
	if err != nil {
		t.Fatal(err)
	}
	return string(encoded)
}

func TestSetDefaults(t *testing.T) {
	const signIn = `"sign_in":{"url":"http://app/me","email_field":"e","login_url":`
	for _, test := range []struct{ members, want string }{
		{``, `"name":"api.example.com","dialects":["v0.1","v0.6","authkit","id-jag"],"oauth_path":"/oauth2"`},
		{``, `"name":"idp.example","grant":["api.read","api.write"]`},
		{``, `"unknown_users":"create"`},
		{``, `"ttl":{"access_token":"1h","registration":"24h","code":"10m","claimed_assertion":"30d","refresh_token":"30d","refresh_grace":"2m","audit":"90d"}`},
		{``, `"rate_limits":{"anonymous_ip":{"count":5,"window":"1h"},"anonymous":{"count":100,"window":"1h"},` +
			`"mail_address":{"count":5,"window":"1h"},"mail_ip":{"count":20,"window":"1h"},"mail":{"count":1000,"window":"1h"},` +
			`"failures_ip":{"count":60,"window":"1m"},"subject":{"count":60,"window":"1h"},"exchange":{"count":1000,"window":"1h"},"anonymous_exchange":{"count":60,"window":"1h"}}`},
		{`"rate_limits":{"off":true,"agent":{"count":1,"window":"1s"}}`, `"rate_limits":{"off":true,"agent":{"count":1,"window":"1s"}}`},
		{`"ttl":{"code":"1m"}`, `"code":"1m"`},
		{`"grant":["api.read"]`, `"name":"idp.example","grant":["api.read"]`},
		{`"scopes":[{"name":"a"}]`, `"scopes":[{"name":"a"}],"unknown_users"`},
		{`"public_url":"HTTPS://API.Example.com:443/"`, `"public_url":"https://api.example.com"`},
		{`"public_url":"https://api.example.com:"`, `"public_url":"https://api.example.com"`},
		{`"public_url":"https://api.example.com:80"`, `"public_url":"https://api.example.com:80"`},
		{`"public_url":"http://[::1]:80"`, `"public_url":"http://[::1]"`},
		{`"public_url":"https://api.example.com/v1/"`, `"public_url":"https://api.example.com/v1/"`},
		{`"providers":[{"issuer":"https://IdP.example:443/"}]`, `"issuer":"https://IdP.example:443/"`},
		{`"providers":[{"email_domains":["Example.COM"]}]`, `"email_domains":["example.com"]`},
		{`"email_domains":["Example.COM","\u212a.example"]`, "\"email_domains\":[\"example.com\",\"\u212a.example\"]"},
		{`"resources":["/mcp/"],"oauth_path":"/o/"`, `"resources":["/mcp"]`},
		{`"oauth_path":"/o/"`, `"oauth_path":"/o"`},
		{`"mail":{"smtp":{"url":"smtp://m"}}`, `"from":"no-reply@api.example.com"`},
		{`"public_url":"http://[::1]:8080","mail":{"smtp":{"url":"smtp://m"}}`, `"from":"no-reply@localhost"`},
		{`"users":{"http":{"url":"u"}}`, `"recheck":"5m"}},"unknown_users":"reject"`},
		{signIn + `"/login"}`, `"login_url":"https://api.example.com/login"`},
		{signIn + `"//other.example/"}`, `"login_url":"//other.example/"`},
	} {
		c, _ := load(t, test.members)
		got := encode(t, c)
		if !strings.Contains(got, test.want) {
			t.Errorf("%s\ngot %s\nwant %s", test.members, got, test.want)
		}
		if c.SetDefaults(); encode(t, c) != got {
			t.Errorf("%s: a second call made it %s", test.members, encode(t, c))
		}
	}
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90s": 90 * time.Second, "1h30m": 90 * time.Minute, "30d": 30 * day, "1.5d": 36 * time.Hour, "1d12h": 36 * time.Hour,
		"": 0, "0s": 0, "10": 0, "-1h": 0, "1d-1h": 0, "3651d": 0, "NaNd": 0, "1w": 0, "3650d2562047h": 0,
	} {
		got, err := ParseDuration(text)
		if got.Std() != want || (err != nil) != (want == 0) {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
		if again, _ := ParseDuration(got.String()); again != got {
			t.Errorf("%q is printed as %s, which reads as %s", text, got, again)
		}
	}
}
