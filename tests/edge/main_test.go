// Package edge tests what the gateway lets through to the upstream, and in what
// form: rules, headers, paths and passthrough.
package edge

import (
	"os"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
