package config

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
