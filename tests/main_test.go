// Package tests drives the built Caddy binary from outside, as agents, people,
// providers and operators do. The package harness explains how.
package tests

import (
	"os"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
