// Package caddyagentauth adds the agent_auth directive to Caddy. It exists so
// that `xcaddy build --with` finds the module; the code is in caddymodule.
package caddyagentauth

import _ "github.com/caddy-agent-auth/caddy-agent-auth/caddymodule" // registers the modules
