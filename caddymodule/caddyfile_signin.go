package caddymodule

import "github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"

func signInGrammar(c *config.Config) []subdirective {
	return []subdirective{
		setter("sign_in app <url>", func(args []string) {
			c.SignIn = &config.SignIn{URL: args[0]}
		}).withBlock(func() []subdirective { return appLoginGrammar(c.SignIn) }),
	}
}

func appLoginGrammar(signIn *config.SignIn) []subdirective {
	return []subdirective{
		textOption("email_field <json.path>", &signIn.EmailField),
		textOption("email_header <name>", &signIn.EmailHeader),
		textOption("login_url <url>", &signIn.LoginURL),
	}
}
