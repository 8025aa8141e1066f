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
		setter("authorization_code", func([]string) {
			c.AuthorizationCode = new(config.AuthorizationCode)
		}).withBlock(func() []subdirective {
			return []subdirective{listOption("redirect_hosts <host...>", &c.AuthorizationCode.RedirectHosts)}
		}),
		setter("client <id> [<secret>]", func(args []string) {
			client := config.Client{ID: args[0]}
			if len(args) > 1 {
				client.Secret = args[1]
			}
			c.Clients = append(c.Clients, client)
		}).repeated(oncePerName).readAtLoad().withBlock(func() []subdirective {
			return clientGrammar(&c.Clients[len(c.Clients)-1])
		}),
		flagOption("rotate_on_claim", &c.RotateOnClaim),
	}
}

func clientGrammar(client *config.Client) []subdirective {
	return []subdirective{
		textOption("name <text>", &client.Name),
		setter("redirect_uri <uri...>", func(args []string) {
			client.RedirectURIs = new(append(client.Redirects(), args...))
		}).repeated(freely),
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
