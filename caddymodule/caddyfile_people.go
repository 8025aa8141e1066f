package caddymodule

import (
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

func peopleGrammar(c *config.Config) []subdirective {
	return []subdirective{
		setter("mail smtp <url>", func(args []string) {
			c.Mail = &config.Mail{SMTP: &config.SMTP{URL: args[0]}}
		}).readAtLoad().withBlock(func() []subdirective { return smtpGrammar(c.Mail.SMTP) }),
		setter("mail dir <path>", func(args []string) { c.Mail = &config.Mail{Dir: args[0]} }).readAtLoad(),
		listOption("email_domains <domain...>", &c.EmailDomains),
		setter("users file <csv>", func(args []string) {
			c.Users = &config.Users{File: args[0]}
		}).readAtLoad().withBlock(func() []subdirective { return usersFileGrammar(c.Users) }),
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
		setter("oauth2 <token_url> <client_id> <secret> [<scope>]", func(args []string) {
			smtp.OAuth2 = &config.SMTPOAuth2{TokenURL: args[0], ClientID: args[1], ClientSecret: args[2], Scope: strings.Join(args[3:], " ")}
		}).readAtLoad(),
		flagOption("plaintext", &smtp.Plaintext),
	}
}

func usersFileGrammar(users *config.Users) []subdirective {
	return []subdirective{
		textOption("email_column <name>", &users.EmailColumn),
		textOption("id_column <name>", &users.IDColumn),
		textOption("encoding <label>", &users.Encoding),
		activeOption("active <column> <value...>", &users.Active),
	}
}

func activeOption(usage string, target **config.Active) subdirective {
	option := setter(usage, func(args []string) { *target = &config.Active{Name: args[0], Values: args[1:]} })
	option.allowsEmpty = true // as in: active deleted_at ""
	return option
}

func usersHTTPGrammar(users *config.UsersHTTP) []subdirective {
	return []subdirective{
		headerOption("header <name> <value>", &users.Headers),
		setter("field <attribute> <json.path>", func(args []string) {
			users.Fields = append(users.Fields, config.Field{Attribute: args[0], Path: args[1]})
		}).repeated(oncePerName),
		activeOption("active <attribute> <value...>", &users.Active),
		durationOption("recheck <duration>", &users.Recheck),
	}
}
