package caddymodule

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// grammar lists every subdirective of agent_auth, each bound to the setting it fills.
func (p *parser) grammar() []subdirective {
	c := &p.settings.Config
	return slices.Concat(
		siteGrammar(c),
		flowGrammar(c),
		accessGrammar(c),
		p.ruleGrammar(),
		peopleGrammar(c),
		upstreamGrammar(c),
		storeGrammar(&p.settings.Store),
		limitGrammar(c),
	)
}

func siteGrammar(c *config.Config) []subdirective {
	return []subdirective{
		textOption("public_url <origin>", &c.PublicURL),
		listOption("resource <path>", &c.Resources),
		textOption("name <text>", &c.Name),
		textOption("description <text>", &c.Description),
		textOption("logo_url <url>", &c.LogoURL),
		textOption("docs_url <url>", &c.DocsURL),
		textOption("terms_url <url>", &c.TermsURL),
		textOption("privacy_url <url>", &c.PrivacyURL),
		textOption("pricing_url <url>", &c.PricingURL),
		textOption("contact <text>", &c.Contact),
		textOption("auth_md <file>", &c.AuthMD).readAtLoad(),
		listOption("dialects <name...>", &c.Dialects),
		textOption("oauth_path <prefix>", &c.OAuthPath),
	}
}

func flowGrammar(c *config.Config) []subdirective {
	return []subdirective{
		setter("anonymous <scope...>", func(args []string) { c.Anonymous = &config.Anonymous{Scopes: args} }),
		flagOption("verified_email", &c.VerifiedEmail),
		setter("provider <issuer>", func(args []string) {
			c.Providers = append(c.Providers, config.Provider{Issuer: args[0]})
		}).repeated(oncePerName).withBlock(func() []subdirective {
			return providerGrammar(&c.Providers[len(c.Providers)-1])
		}),
		setter("client <id> <secret>", func(args []string) {
			c.Clients = append(c.Clients, config.Client{ID: args[0], Secret: args[1]})
		}).repeated(oncePerName).readAtLoad(),
		flagOption("rotate_on_claim", &c.RotateOnClaim),
	}
}

func providerGrammar(provider *config.Provider) []subdirective {
	return []subdirective{
		textOption("first_link <trust|confirm_existing|confirm_all>", &provider.FirstLink),
		textOption("name <text>", &provider.Name),
		textOption("jwks_url <url>", &provider.JWKSURL),
		listOption("client_ids <id...>", &provider.ClientIDs),
		listOption("email_domains <domain...>", &provider.EmailDomains),
		grantOption(&provider.Grant),
		listOption("require_amr <method...>", &provider.RequireAMR),
		{usage: "max_auth_age <duration|off>", apply: func(args []string) error {
			provider.MaxAuthAge = new(config.MaxAuthAge)
			if args[0] == "off" {
				return nil
			}
			age, err := config.ParseDuration(args[0])
			*provider.MaxAuthAge = config.MaxAuthAge(age)
			return err
		}},
		flagOption("trust_email", &provider.TrustEmail),
	}
}

// grantOption does not add up its lines: whoever writes a second one may well
// mean to narrow the first.
func grantOption(target *[]string) subdirective {
	return listOption("grant <scope...>", target).repeated(once)
}

func accessGrammar(c *config.Config) []subdirective {
	return []subdirective{
		setter("scope <name> [<description>]", func(args []string) {
			scope := config.Scope{Name: args[0]}
			if len(args) > 1 {
				scope.Description = args[1]
			}
			c.Scopes = append(c.Scopes, scope)
		}).repeated(oncePerName),
		grantOption(&c.Grant),
		flagOption("passthrough", &c.Passthrough),
		listOption("allow_in_path <encoded_slash|semicolon...>", &c.AllowInPath),
	}
}

func upstreamGrammar(c *config.Config) []subdirective {
	basicAuth := setter("basic_auth <user> <password>", func(args []string) {
		c.BasicAuth = &config.BasicAuth{User: args[0], Password: args[1]}
	}).readAtLoad()
	basicAuth.allowsEmpty = true // many APIs take a key as the user, and no password
	return []subdirective{
		headerOption("header <name> <value>", &c.Headers),
		headerOption("credential <name> <value>", &c.Credentials),
		basicAuth,
		flagOption("sign_identity", &c.SignIdentity),
		listOption("keep_cookies <name...>", &c.KeepCookies),
	}
}

func storeGrammar(store *Store) []subdirective {
	return []subdirective{
		textOption("store bolt <path>", &store.Bolt).readAtLoad(),
		textOption("store postgres <dsn>", &store.Postgres).readAtLoad().withBlock(func() []subdirective {
			return []subdirective{durationOption("max_staleness <duration>", &store.MaxStaleness)}
		}),
	}
}

func limitGrammar(c *config.Config) []subdirective {
	var grammar []subdirective
	for _, ttl := range c.TTL.Fields() {
		grammar = append(grammar, durationOption("ttl "+ttl.Name+" <duration>", ttl.Value).repeated(oncePerName))
	}
	for _, limit := range c.RateLimits.Fields() {
		grammar = append(grammar, limitOption("rate_limit "+limit.Name+" <count> <window>", limit.Value).repeated(oncePerName))
	}
	return append(grammar, flagOption("rate_limit off", &c.RateLimits.Off).repeated(oncePerName))
}

func limitOption(usage string, target *config.Limit) subdirective {
	return subdirective{usage: usage, apply: func(args []string) (err error) {
		if target.Count, err = strconv.Atoi(args[0]); err != nil {
			return fmt.Errorf("%q is not a count; write a whole number in digits, like 100", args[0])
		}
		target.Window, err = config.ParseDuration(args[1])
		return err
	}}
}
