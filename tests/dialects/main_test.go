// Package dialects tests the protocol as agents speak it: each dialect, the OAuth
// endpoints, real clients, bad input, expiry and limits.
package dialects

import (
	"os"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
