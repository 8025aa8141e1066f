// Package tests holds, in a folder for each subject, the tests that drive the
// built Caddy binary from outside, as agents, people, providers and operators
// do. The package internal/harness explains how.
package tests
