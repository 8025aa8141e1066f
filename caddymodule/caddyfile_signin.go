package caddymodule

import "github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"

func signInGrammar(c *config.Config) []subdirective {
	return []subdirective{
		setter("sign_in app <url>", func(args []string) {
			c.SignIn = &config.SignIn{URL: args[0]}
		}).withBlock(func() []subdirective { return appLoginGrammar(c.SignIn) }),
		setter("sign_in oidc <issuer>", func(args []string) {
			c.SignIn = &config.SignIn{OIDC: &config.OIDC{Issuer: args[0]}}
		}).withBlock(func() []subdirective { return oidcGrammar(c.SignIn.OIDC) }),
	}
}

func oidcGrammar(oidc *config.OIDC) []subdirective {
	return []subdirective{
		textOption("client_id <id>", &oidc.ClientID),
		textOption("client_secret <secret>", &oidc.ClientSecret).readAtLoad(),
		textOption("email_claim <name>", &oidc.EmailClaim),
		flagOption("trust_email", &oidc.TrustEmail),
	}
}

func appLoginGrammar(signIn *config.SignIn) []subdirective {
	return []subdirective{
		textOption("email_field <json.path>", &signIn.EmailField),
		textOption("email_header <name>", &signIn.EmailHeader),
		textOption("login_url <url>", &signIn.LoginURL),
	}
}
