package caddymodule

import "github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"

func apiGrammar(c *config.Config) []subdirective {
	return []subdirective{
		setter("openapi <file>", func(args []string) {
			c.OpenAPI = &config.OpenAPI{File: args[0]}
		}).readAtLoad().withBlock(func() []subdirective {
			return []subdirective{textOption("base_path <prefix>", &c.OpenAPI.BasePath)}
		}),
		setter("mcp [<path>]", func(args []string) {
			if c.MCP = new(config.MCP); len(args) > 0 {
				c.MCP.Path = args[0]
			}
		}).readAtLoad(),
	}
}
