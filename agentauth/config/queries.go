package config

import (
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// Speaks reports whether a dialect is on. The id-jag dialect also needs a
// client that can authenticate.
func (c *Config) Speaks(dialect Dialect) bool {
	return slices.Contains(c.Dialects, dialect) && (dialect != DialectIDJAG || c.hasIDJAGClient())
}

func (c *Config) hasIDJAGClient() bool {
	// A client with a redirect URI may be there for the code flow alone.
	presents := func(client Client) bool {
		return len(client.Redirects()) == 0 || client.Secret != "" && len(c.Providers) > 0
	}
	return slices.ContainsFunc(c.Clients, presents) || c.NamesClientDocuments()
}

// NamesClientDocuments reports whether a provider's client_ids holds the URL
// of a client's metadata document.
func (c *Config) NamesClientDocuments() bool {
	isDocument := func(id string) bool {
		_, err := protocol.ParseDocumentURL(id, c.PublicURL)
		return err == nil && c.Client(id) == nil
	}
	return slices.ContainsFunc(c.Providers, func(p Provider) bool { return slices.ContainsFunc(p.ClientIDs, isDocument) })
}

// SpeaksIdentity reports whether a dialect that registers at /agent/identity is on.
func (c *Config) SpeaksIdentity() bool {
	return c.Speaks(DialectV06) || c.Speaks(DialectAuthKit)
}

// TakesAssertions reports whether a dialect that uses the jwt-bearer grant is on.
func (c *Config) TakesAssertions() bool {
	return c.SpeaksIdentity() || c.Speaks(DialectIDJAG)
}

// HasTokenEndpoint reports whether anything that uses the token endpoint is on.
func (c *Config) HasTokenEndpoint() bool {
	return c.AuthorizationCode != nil || c.TakesAssertions()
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
