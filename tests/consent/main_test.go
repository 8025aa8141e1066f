// Package consent tests how people prove who they are, and approve, refuse and
// revoke agents.
package consent

import (
	"os"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
