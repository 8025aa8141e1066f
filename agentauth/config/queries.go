package config

import "slices"

// Speaks reports whether a dialect is on. The id-jag dialect also needs a client.
func (c *Config) Speaks(dialect Dialect) bool {
	return slices.Contains(c.Dialects, dialect) && (dialect != DialectIDJAG || len(c.Clients) > 0)
}

// SpeaksIdentity reports whether a dialect that registers at /agent/identity is on.
func (c *Config) SpeaksIdentity() bool {
	return c.Speaks(DialectV06) || c.Speaks(DialectAuthKit)
}

// HasTokenEndpoint reports whether a dialect that uses the token endpoint is on.
func (c *Config) HasTokenEndpoint() bool {
	return c.SpeaksIdentity() || c.Speaks(DialectIDJAG)
}

// CanSignIn reports whether a person has a way to prove who they are.
func (c *Config) CanSignIn() bool {
	return c.Mail != nil || c.SignIn != nil
}

// Provider returns the provider with exactly this issuer, or nil.
func (c *Config) Provider(issuer string) *Provider {
	for i := range c.Providers {
		if c.Providers[i].Issuer == issuer {
			return &c.Providers[i]
		}
	}
	return nil
}

// Client returns the client with this id, or nil.
func (c *Config) Client(id string) *Client {
	for i := range c.Clients {
		if c.Clients[i].ID == id {
			return &c.Clients[i]
		}
	}
	return nil
}

// ResourcePath returns the path of the resource that url names ("" for the
// root), and whether it names one. One trailing slash is allowed.
func (c *Config) ResourcePath(url string) (path string, ok bool) {
	for _, path := range append([]string{""}, c.Resources...) {
		if url == c.PublicURL+path || url == c.PublicURL+path+"/" {
			return path, true
		}
	}
	return "", false
}

// DescribeScopes returns the declarations of the named scopes.
func (c *Config) DescribeScopes(names []string) []Scope {
	return slices.DeleteFunc(slices.Clone(c.Scopes), func(s Scope) bool { return !slices.Contains(names, s.Name) })
}
