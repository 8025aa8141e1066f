// Package lifecycle tests how a gateway is validated, started, reloaded and
// restarted.
package lifecycle

import (
	"os"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
