package main

import (
	"bytes"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
)

const (
	toolCall = `{"jsonrpc":"2.0","id":"%09d","method":"tools/call","params":{"name":"api_get","arguments":{"path":"/api/notes"}}}`
	// An agent sets no header through a tool, so the gateway names the user whom nginx expects.
	withTools = "mcp\nheader X-Expected-User {http.auth.user.email}"
)

// toolsCase compares MCP tool calls through the gateway with those of a plain SDK server.
func toolsCase(b *bench) error {
	contenders, err := startAll(b.startPlainMCP, b.startWithTools)
	if err != nil {
		return err
	}
	var trials []trial
	for _, c := range contenders {
		c.valid = toolTraffic(tokenFormat)
		if err := c.checkTools(); err != nil {
			return c.server.explain(fmt.Errorf("%s: %w", c.name, err))
		}
		trials = append(trials, c.trial(func() (sample, error) { return b.sendValid(c) }))
	}
	all, err := b.measure("tools", trials)
	if err != nil {
		return err
	}
	figures := loadTable(all)
	figures[0][2] = "Share of plain"
	figures.print("Tool calls", "Each request is one api_get, from one of 1,000 users. Both servers are stateless and answer in JSON. "+
		"The plain one has no Caddy in front, and checks no token.")
	return nil
}

func toolTraffic(token string) traffic {
	head := "POST /mcp HTTP/1.1\r\nHost: api.localhost\r\nAuthorization: Bearer " + token + "\r\nContent-Type: application/json\r\n" +
		"Accept: application/json, text/event-stream\r\nMCP-Protocol-Version: 2025-11-25\r\n"
	return traffic{[]string{fmt.Sprintf("%sContent-Length: %d\r\n\r\n%s", head, len(fmt.Sprintf(toolCall, 0)), toolCall)}, liveTokens}
}

// checkTools reads the results, since a tool's error is a 200 too.
func (c *contender) checkTools() error {
	for a := range agent(liveTokens) {
		user := agent(0)
		if c.ours {
			user = a
		}
		status, body, err := c.ask(c.valid.request(a))
		if err != nil {
			return err
		}
		if status != http.StatusOK || !bytes.Contains(body, []byte("HTTP 200")) || !bytes.Contains(body, []byte(user.email())) {
			return fmt.Errorf("the call of %s got %d %.300q", a.email(), status, body)
		}
	}
	if c.ours {
		return c.refuses(toolTraffic(unknownTokenFormat).request(0))
	}
	return nil
}

func (b *bench) startPlainMCP() (*contender, error) {
	c, program := &contender{name: "plain SDK server"}, filepath.Join(b.dir, "plainmcp")
	_, err := output(exec.CommandContext(b.ctx, "go", "build", "-o", program, "github.com/caddy-agent-auth/caddy-agent-auth/tests/bench/plainmcp"))
	if err != nil {
		return nil, err
	}
	if err := chooseFree(&c.address); err != nil {
		return nil, err
	}
	if c.server, err = b.start(program, c.address, b.upstream.Open, agent(0).email()); err != nil {
		return nil, err
	}
	c.pids = []int{c.server.pid()}
	return c, b.awaitListener(c.server, c.address)
}

func (b *bench) startWithTools() (*contender, error) {
	s, err := b.boltStore(liveTokens)
	if err != nil {
		return nil, err
	}
	return b.startGateway("agent_auth with mcp", s, withTools, b.upstream.Agent)
}
