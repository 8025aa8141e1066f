// Package harness runs the built Caddy binary for black-box tests.
//
// [Start] gives a test a [Gateway] with its own ports, folders, store, mail
// server, provider and upstream, all on loopback. An [Agent] speaks the protocol
// to it, and a [Person] uses its pages:
//
//	harness.EachStore(t, func(t *testing.T, store harness.Store) {
//		g := harness.Start(t, harness.Config{Store: store, Directive: harness.AllFlows})
//		agent, email := g.Agent(t), harness.NewEmail()
//		key := agent.ClaimedKey(email).Credential
//		echo := agent.API("POST", "/things", key).Echo()
//		// echo.Header is what the upstream received.
//	})
//
// Tests that leave the process and its mocks as they are, and use addresses and
// subjects of their own, save a start-up with [Share].
//
// A test fails when its gateway logs a data race or a panic. The package's
// TestMain must call [Main].
//
// AGENT_AUTH_CADDY names a binary to test instead of building one.
package harness
