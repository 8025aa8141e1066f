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
		apiGrammar(c),
		flowGrammar(c),
		accessGrammar(c),
		p.ruleGrammar(),
		peopleGrammar(c),
		signInGrammar(c),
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

func storeGrammar(store *Store) []subdirective {
	return []subdirective{
		textOption("store bolt <path>", &store.Bolt).readAtLoad(),
		textOption("store postgres <dsn>", &store.Postgres).readAtLoad().withBlock(func() []subdirective {
			return []subdirective{durationOption("max_staleness <duration>", &store.MaxStaleness)}
		}),
	}
}
