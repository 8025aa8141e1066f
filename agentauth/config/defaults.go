package config

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
)

const (
	defaultOAuthPath = "/oauth2"
	defaultRecheck   = Duration(5 * time.Minute)
)

var allDialects = []Dialect{DialectV01, DialectV06, DialectAuthKit, DialectIDJAG}

// SetDefaults fills in what was left out and gives each value its one
// spelling. It leaves malformed values for [Config.Validate] to report, and a
// second call changes nothing.
func (c *Config) SetDefaults() {
	c.PublicURL = canonicalOrigin(c.PublicURL)
	c.Name = cmp.Or(c.Name, hostOf(c.PublicURL))
	c.OAuthPath = canonicalPath(cmp.Or(c.OAuthPath, defaultOAuthPath))
	for i, path := range c.Resources {
		c.Resources[i] = canonicalPath(path)
	}
	if len(c.Dialects) == 0 {
		c.Dialects = slices.Clone(allDialects)
	}
	c.setScopeDefaults()
	c.setProviderDefaults()
	c.setPeopleDefaults()
	c.TTL.setDefaults()
	c.RateLimits.setDefaults()
}

func (c *Config) setScopeDefaults() {
	if len(c.Scopes) > 0 {
		return
	}
	c.Scopes = []Scope{
		{Name: ScopeRead, Description: "Read your data"},
		{Name: ScopeWrite, Description: "Create, change and delete your data"},
	}
	if len(c.Grant) == 0 {
		c.Grant = []string{ScopeRead, ScopeWrite}
	}
}

func (c *Config) setProviderDefaults() {
	for i := range c.Providers {
		provider := &c.Providers[i]
		provider.Name = cmp.Or(provider.Name, hostOf(provider.Issuer))
		if len(provider.Grant) == 0 {
			provider.Grant = slices.Clone(c.Grant)
		}
		lowerEach(provider.EmailDomains)
	}
}

func (c *Config) setPeopleDefaults() {
	lowerEach(c.EmailDomains)
	if c.Mail != nil && c.Mail.SMTP != nil && c.Mail.SMTP.From == "" {
		domain := hostOf(c.PublicURL)
		if !address.IsDomain(domain) {
			domain = "localhost" // an IPv6 address cannot follow an @
		}
		c.Mail.SMTP.From = "no-reply@" + domain
	}
	if c.Users != nil {
		c.UnknownUsers = cmp.Or(c.UnknownUsers, RejectUnknownUsers)
		if c.Users.HTTP != nil {
			c.Users.HTTP.Recheck = cmp.Or(c.Users.HTTP.Recheck, defaultRecheck)
		}
	}
	c.UnknownUsers = cmp.Or(c.UnknownUsers, CreateUnknownUsers)
	if c.SignIn != nil && isLocalPath(c.SignIn.LoginURL) && hostOf(c.PublicURL) != "" {
		c.SignIn.LoginURL = c.PublicURL + c.SignIn.LoginURL
	}
}

// NamedTTL is a field of [TTL] under the name that a user writes.
type NamedTTL struct {
	Name     string
	Value    *Duration
	fallback time.Duration
}

// Fields lists every TTL.
func (t *TTL) Fields() []NamedTTL {
	return []NamedTTL{
		{"access_token", &t.AccessToken, time.Hour},
		{"registration", &t.Registration, day},
		{"code", &t.Code, 10 * time.Minute},
		{"claimed_assertion", &t.ClaimedAssertion, 30 * day},
		{"refresh_token", &t.RefreshToken, 30 * day},
		{"audit", &t.Audit, 90 * day},
	}
}

func (t *TTL) setDefaults() {
	for _, ttl := range t.Fields() {
		*ttl.Value = cmp.Or(*ttl.Value, Duration(ttl.fallback))
	}
}

// NamedLimit is a field of [RateLimits] under the name that a user writes.
type NamedLimit struct {
	Name     string
	Value    *Limit
	fallback Limit
}

// Fields lists every limit.
func (r *RateLimits) Fields() []NamedLimit {
	const hour, minute = Duration(time.Hour), Duration(time.Minute)
	return []NamedLimit{
		{"anonymous_ip", &r.AnonymousIP, Limit{5, hour}},
		{"anonymous", &r.Anonymous, Limit{100, hour}},
		{"mail_address", &r.MailAddress, Limit{5, hour}},
		{"mail_ip", &r.MailIP, Limit{20, hour}},
		{"mail", &r.Mail, Limit{1000, hour}},
		{"failures_ip", &r.FailuresIP, Limit{60, minute}},
		{"subject", &r.Subject, Limit{60, hour}},
		{"exchange", &r.Exchange, Limit{1000, hour}},
		{"agent", &r.Agent, Limit{}},
	}
}

func (r *RateLimits) setDefaults() {
	if r.Off {
		return
	}
	for _, limit := range r.Fields() {
		*limit.Value = cmp.Or(*limit.Value, limit.fallback)
	}
}

// canonicalOrigin spells an origin as browsers do. Any other text is returned
// as it is.
func canonicalOrigin(text string) string {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || !isOrigin(text, u) {
		return text
	}
	host := strings.TrimSuffix(lowerASCII(u.Host), ":"+u.Port())
	port := u.Port()
	if port == "" || u.Scheme == "https" && port == "443" || u.Scheme == "http" && port == "80" {
		return u.Scheme + "://" + host
	}
	return u.Scheme + "://" + host + ":" + port
}

// isOrigin reports whether u, parsed from text, holds no more than a scheme,
// a host and a closing slash.
func isOrigin(text string, u *url.URL) bool {
	return u.User == nil && (u.Path == "" || u.Path == "/") && !strings.ContainsAny(text, "?#%")
}

// canonicalPath drops closing slashes, unless nothing would remain.
func canonicalPath(path string) string {
	return cmp.Or(strings.TrimRight(path, "/"), path)
}

// isLocalPath reports whether a browser would take text as a path, and not as
// another host.
func isLocalPath(text string) bool {
	return strings.HasPrefix(text, "/") && !strings.HasPrefix(text, "//") && !strings.HasPrefix(text, `/\`)
}

func hostOf(text string) string {
	u, err := url.Parse(text)
	if err != nil {
		return ""
	}
	return u.Hostname()
}

func lowerEach(texts []string) {
	for i, text := range texts {
		texts[i] = lowerASCII(text)
	}
}

// lowerASCII differs from [strings.ToLower] in that no foreign letter, such as
// the Kelvin sign, becomes an ASCII one.
func lowerASCII(text string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r - 'A' + 'a'
		}
		return r
	}, text)
}
