// Package upstream tests what passes between an agent and the upstream:
// credentials, the signed identity and streams.
package upstream

import (
	"os"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
