package caddymodule

import (
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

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
		textOption("email_claim <name>", &provider.EmailClaim),
		flagOption("trust_email", &provider.TrustEmail),
	}
}
