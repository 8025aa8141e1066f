// Package people tests how the gateway looks users up, and how it mails them.
package people

import (
	"os"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
