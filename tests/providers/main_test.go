// Package providers tests what agent providers send: ID-JAGs, keys and
// revocations, and the users that they resolve to.
package providers

import (
	"os"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
