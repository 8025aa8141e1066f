package caddymodule

import (
	"cmp"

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
		listOption("deny_param <name...>", &c.DenyParams),
		flagOption("token_from basic", &c.TokenFrom.Basic).repeated(oncePerName),
		listOption("token_from header <name>", &c.TokenFrom.Headers),
	}
}

func upstreamGrammar(c *config.Config) []subdirective {
	header := func(usage string, target *[]config.Header) subdirective {
		return headerOption(usage, target).withConditions(func() **config.Conditions { return &(*target)[len(*target)-1].Conditions })
	}
	var last *config.BasicAuth
	basicAuth := setter("basic_auth <user> <password>", func(args []string) {
		next := &c.BasicAuth
		if last != nil {
			next = &last.Else
		}
		last = &config.BasicAuth{User: args[0], Password: args[len(args)-1]}
		*next = last
	}).readAtLoad().withConditions(func() **config.Conditions { return &last.Conditions })
	basicAuth.allowsEmpty = true // many APIs take a key as the user, and no password
	return []subdirective{
		header("header <name> <value>", &c.Headers),
		header("credential <name> <value>", &c.Credentials),
		basicAuth,
		listOption("agent_headers <name...>", &c.AgentHeaders).repeated(once),
		flagOption("sign_identity", &c.SignIdentity),
		listOption("keep_cookies <name...>", &c.KeepCookies),
	}
}

// withConditions lets a line have if_user and if_scope. ofLast finds the
// conditions of the line that was last applied.
func (s subdirective) withConditions(ofLast func() **config.Conditions) subdirective {
	conditions := func() *config.Conditions {
		target := ofLast()
		*target = cmp.Or(*target, new(config.Conditions))
		return *target
	}
	s.conditional = true
	return s.withBlock(func() []subdirective {
		return []subdirective{
			setter("if_user", func([]string) { conditions().IfUser = true }),
			setter("if_scope <scope...>", func(args []string) { conditions().IfScope = args }),
		}
	})
}
