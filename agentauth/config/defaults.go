package config

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
	"time"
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
	if isLocalPath(c.DocsURL) && hostOf(c.PublicURL) != "" {
		c.DocsURL = c.PublicURL + c.DocsURL
	}
	c.setAPIDefaults()
	c.setScopeDefaults()
	c.setFlowDefaults()
	c.setPeopleDefaults()
	c.setSignInDefaults()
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
