package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// OpenAPI is the API's description, from which the catalogue is made.
type OpenAPI struct {
	// A Swagger 2.0 or OpenAPI 3.0 or 3.1 file, as JSON or YAML. The files that
	// it refers to must lie in or below its folder. Required.
	File string `json:"file"`

	// What precedes the file's paths under public_url; "/" for nothing.
	// Default: the path of the file's basePath or first server.
	BasePath string `json:"base_path,omitempty"`
}

// MCP makes the gateway an MCP server, whose tools call the API.
type MCP struct {
	// Where it answers. The path is also a resource. Default: /mcp.
	Path string `json:"path,omitempty"`
}

const defaultMCPPath = "/mcp"

func (c *Config) setAPIDefaults() {
	if c.OpenAPI != nil {
		c.OpenAPI.BasePath = canonicalPath(c.OpenAPI.BasePath)
	}
	if c.MCP != nil {
		c.MCP.Path = canonicalPath(cmp.Or(c.MCP.Path, defaultMCPPath))
		if !slices.Contains(c.Resources, c.MCP.Path) {
			c.Resources = append(c.Resources, c.MCP.Path)
		}
	}
}

func (o *OpenAPI) check() error {
	switch {
	case o == nil:
		return nil
	case o.File == "":
		return errors.New("it needs a file; give the path of an OpenAPI or Swagger file")
	case o.BasePath == "" || o.BasePath == "/":
		return checkFileName(o.File)
	}
	return cmp.Or(checkFileName(o.File), at("base_path", checkPath(o.BasePath)))
}

func (c *Config) checkMCP() error {
	if c.MCP == nil {
		return nil
	}
	for _, path := range append(c.answeredPaths(), c.Resources...) {
		if path != c.MCP.Path && protocol.IsUnder(path, c.MCP.Path) {
			return fmt.Errorf("it takes every path below %s, and so would take %s; choose another path", c.MCP.Path, path)
		}
	}
	return checkFreePath(c.MCP.Path, c.answeredPaths())
}
