// Package operator tests what operators use: the commands, the audit log and the
// metrics.
package operator

import (
	"os"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
