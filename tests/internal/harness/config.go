package harness

import (
	"cmp"
	"fmt"
	"strings"
)

// Pieces of a [Config.Directive].
const (
	// Mail sends to the gateway's [Mailbox].
	Mail = "mail smtp {$SMTP} {\n from gateway@example.com\n}\n"
	// TrustedProvider links the subjects of the gateway's provider at once.
	TrustedProvider = "provider {$PROVIDER} {\n first_link trust\n}\n"
	// Flows switches on every flow, under the default rate limits.
	Flows = "anonymous api.read\nverified_email\n" + TrustedProvider + Mail
	// AllFlows is Flows with no rate limits.
	AllFlows = Flows + "rate_limit off\n"
)

// TrustForwardedFor is a [Config.Global] that lets [Agent.From] choose the
// client IP.
const TrustForwardedFor = "servers {\n trusted_proxies static 127.0.0.1/32\n}\n"

// Config describes a gateway. Its Caddyfile texts may use these variables:
//
//	{$PUBLIC_URL}  the origin            {$PORT}      this node's port
//	{$UPSTREAM}    the echo's host:port  {$PROVIDER}  the provider's issuer
//	{$SMTP}        the mail server's URL {$DIR}       this node's folder
//	{$STORE}       the arguments of store
type Config struct {
	// Directive is the inside of agent_auth, after public_url and store.
	Directive string
	// Site is more lines for the site block, such as named matchers.
	Site string
	// Sites replaces the site block, and so Directive and Site.
	Sites string
	// Global is more global options.
	Global string

	// The fields below are read at Start, and not by Reload.

	// Store is the kind of store. Default: Bolt.
	Store Store
	// PublicURL defaults to the first node's own address.
	PublicURL string
	// Env is more NAME=value pairs. They win over the variables above, so
	// STORE=postgres "<dsn>" names a database of the test's own.
	Env []string
	// Files are written to {$DIR} by name before Caddy starts.
	Files map[string]string
	// SMTP is what the mail server demands of its clients.
	SMTP SMTPOptions
}

const globalOptions = `{
	admin {$CADDY_ADMIN}
	default_bind 127.0.0.1
	auto_https off
	persist_config off
	grace_period 1s
	log {
		format json
	}
%s
}
`

const siteBlock = `http://:{$PORT} {
%s
	agent_auth {
		public_url {$PUBLIC_URL}
		store {$STORE}
%s
	}
	reverse_proxy {$UPSTREAM}
}
`

// Caddyfile returns the whole file, with its variables not yet replaced.
func (c Config) Caddyfile() string {
	site := fmt.Sprintf(siteBlock, c.Site, strings.TrimSpace(c.Directive))
	return fmt.Sprintf(globalOptions, c.Global) + cmp.Or(c.Sites, site)
}
