package config

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

const (
	minDuration   = Duration(time.Second)
	maxLimitCount = 1_000_000_000
)

// fixedPaths returns the paths at and below which the gateway answers itself,
// wherever oauth_path and mcp are.
func (c *Config) fixedPaths() []string {
	paths := []string{
		protocol.ProtectedResource, protocol.AuthorizationServer, protocol.AuthMD, protocol.JWKS,
		protocol.Auth, protocol.Identity, protocol.Events, protocol.Connections,
	}
	if c.OpenAPI != nil {
		paths = append(paths, protocol.Catalogue)
	}
	if c.SignIn != nil && c.SignIn.OIDC != nil {
		paths = append(paths, protocol.SignInCallback)
	}
	return paths
}

// answeredPaths adds those below oauth_path.
func (c *Config) answeredPaths() []string {
	paths := append(c.fixedPaths(), c.OAuthPath+protocol.Token, c.OAuthPath+protocol.Revoke, c.OAuthPath+protocol.Authorize)
	if c.AuthorizationCode != nil {
		paths = append(paths, c.OAuthPath+protocol.Register)
	}
	return paths
}

// Validate returns the first mistake in c and its rules, as an [*Error]. It
// follows [Config.SetDefaults], and reads no file, environment or network.
func (c *Config) Validate(rules []Rule) error {
	// A malformed value comes before what follows from it: a misspelt dialect
	// is a better thing to report than the flow that it leaves unserved.
	return cmp.Or(
		c.checkSite(),
		c.checkAccess(rules),
		c.checkFlows(),
		c.checkPeople(),
		c.checkUpstream(),
		at("ttl", c.TTL.check()),
		at("rate_limit", c.RateLimits.check()),
		c.checkFlowsWork(),
	)
}

func (c *Config) checkSite() error {
	return cmp.Or(
		at("public_url", checkPublicURL(c.PublicURL)),
		at("oauth_path", checkFreePath(c.OAuthPath, c.fixedPaths())),
		at("openapi", c.OpenAPI.check()),
		at("mcp", c.checkMCP()),
		at("resource", checkWords(c.Resources, c.checkResource)),
		at("name", checkName(c.Name, c.PublicURL)),
		at("description", checkText(c.Description, maxTextLength)),
		at("contact", checkText(c.Contact, maxTextLength)),
		at("logo_url", checkLink(c.LogoURL)),
		at("docs_url", checkLink(c.DocsURL)),
		at("terms_url", checkLink(c.TermsURL)),
		at("privacy_url", checkLink(c.PrivacyURL)),
		at("pricing_url", checkLink(c.PricingURL)),
		at("auth_md", checkFileName(c.AuthMD)),
		at("dialects", checkWords(c.Dialects, oneOf(allDialects...))),
	)
}

// checkName accepts a name for people to see. The default, a URL's host, may
// be as long as it is.
func checkName(name, url string) error {
	if name == hostOf(url) {
		return nil
	}
	return checkText(name, maxNameLength)
}

func (c *Config) checkResource(path string) error {
	if path == "/" {
		return errors.New("public_url itself is always a resource; remove this")
	}
	return checkFreePath(path, c.answeredPaths())
}

func checkFreePath(path string, taken []string) error {
	if err := checkPath(path); err != nil {
		return err
	}
	for _, own := range taken {
		if protocol.IsUnder(path, own) {
			return fmt.Errorf("the gateway answers at %s itself; choose another path", own)
		}
	}
	return nil
}

func (t *TTL) check() error {
	for _, ttl := range t.Fields() {
		if err := checkDuration(*ttl.Value); err != nil {
			return at(ttl.Name, err)
		}
	}
	return nil
}

func (r *RateLimits) check() error {
	for _, limit := range r.Fields() {
		if err := limit.Value.check(); err != nil {
			return at(limit.Name, err)
		}
	}
	return nil
}

func (l Limit) check() error {
	if l == (Limit{}) {
		return nil
	}
	if l.Count < 1 || l.Count > maxLimitCount {
		return fmt.Errorf("the count must be from 1 to %d; to drop the default limits, write: rate_limit off", maxLimitCount)
	}
	return checkDuration(l.Window)
}

// checkDuration refuses less than a second, the unit that the protocol counts in.
func checkDuration(d Duration) error {
	if d < minDuration {
		return fmt.Errorf("%s is too short; write at least %s", d, minDuration)
	}
	return nil
}
