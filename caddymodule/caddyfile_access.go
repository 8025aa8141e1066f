package caddymodule

import (
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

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
