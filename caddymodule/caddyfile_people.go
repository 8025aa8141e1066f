package caddymodule

import "github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"

func peopleGrammar(c *config.Config) []subdirective {
	return []subdirective{
		setter("mail smtp <url>", func(args []string) {
			c.Mail = &config.Mail{SMTP: &config.SMTP{URL: args[0]}}
		}).readAtLoad().withBlock(func() []subdirective { return smtpGrammar(c.Mail.SMTP) }),
		setter("mail dir <path>", func(args []string) { c.Mail = &config.Mail{Dir: args[0]} }).readAtLoad(),
		listOption("email_domains <domain...>", &c.EmailDomains),
		setter("users file <csv>", func(args []string) { c.Users = &config.Users{File: args[0]} }).readAtLoad(),
		setter("users http <url>", func(args []string) {
			c.Users = &config.Users{HTTP: &config.UsersHTTP{URL: args[0]}}
		}).readAtLoad().withBlock(func() []subdirective { return usersHTTPGrammar(c.Users.HTTP) }),
		textOption("unknown_users <create|reject>", &c.UnknownUsers),
	}
}

func smtpGrammar(smtp *config.SMTP) []subdirective {
	return []subdirective{
		textOption("from <address>", &smtp.From),
		textOption("username <text>", &smtp.Username).readAtLoad(),
		textOption("password <secret>", &smtp.Password).readAtLoad(),
		flagOption("plaintext", &smtp.Plaintext),
	}
}

func usersHTTPGrammar(users *config.UsersHTTP) []subdirective {
	return []subdirective{
		headerOption("header <name> <value>", &users.Headers),
		setter("field <attribute> <json.path>", func(args []string) {
			users.Fields = append(users.Fields, config.Field{Attribute: args[0], Path: args[1]})
		}).repeated(oncePerName),
		durationOption("recheck <duration>", &users.Recheck),
	}
}
