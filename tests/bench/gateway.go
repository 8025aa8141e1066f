package main

import (
	"fmt"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// The audit trail lasts as long as the tokens, or a kept store would be swept.
const gatewayDirective = `
	agent_auth {
		public_url %s
		store %s
		provider %s {
			first_link trust
			jwks_url %s
		}
		rate_limit off
		ttl audit %s
		%s
	}`

// oneHeader is what an upstream with a remote-user login needs.
const oneHeader = `
		agent_headers none
		header X-Remote-User {http.auth.user.email}`

// Only the last of these rules matches the benchmark's requests.
const signedWithRules = `
		sign_identity
		public /health
		public /docs/*
		deny /admin*
		deny /internal/*
		require /api/billing* api.read api.write
		require /api/users/* api.write
		require /api/teams/* api.write
		require /api/files/* api.read
		require /api/search api.read
		require /api/notes* api.read`

// store is a seeded store that one gateway may use up.
type store struct {
	directive string // the arguments of store
	kind      string
	agents    int
	path      string    // for bbolt
	database  *database // for PostgreSQL
}

func (b *bench) boltStore(agents int) (store, error) {
	path, err := seededFile(b.ctx, b.keep, agents)
	if err == nil {
		path, err = copyInto(b.dir, path)
	}
	return store{directive: fmt.Sprintf("bolt %q", path), kind: "bbolt", agents: agents, path: path}, err
}

func (b *bench) startGateway(name string, s store, extra, upstream string) (*contender, error) {
	directive := fmt.Sprintf(gatewayDirective, publicURL, s.directive, issuer, b.providerURL+provider.JWKSPath, seededLifetime, extra)
	c, err := b.caddyContender(name, directive, upstream)
	if err != nil {
		return nil, err
	}
	c.ours, c.valid, c.invalid = true, seededTraffic(s.agents), new(unknownTraffic())
	if s.database != nil {
		c.pids = append(c.pids, s.database.pid)
	}
	return c, b.await(c.server, func() error { return c.admits(0) })
}

func (s store) String() string {
	if s.agents == liveTokens {
		return s.kind
	}
	return fmt.Sprintf("%s, %s tokens", s.kind, grouped(float64(s.agents)))
}

// startOn starts a gateway with the default headers and rules.
func (b *bench) startOn(s store) (*contender, error) {
	return b.startGateway("agent_auth, "+s.String(), s, "", b.upstream.Agent)
}

func (b *bench) startWithOneHeader(s store) (*contender, error) {
	return b.startGateway("agent_auth, one header, "+s.String(), s, oneHeader, b.upstream.Remote)
}

func (b *bench) startSigning(s store) (*contender, error) {
	return b.startGateway("agent_auth, sign_identity and ten rules", s, signedWithRules, b.upstream.Signed)
}

// on returns how to start a gateway on a small store of its own.
func on(newStore func(agents int) (store, error), start func(store) (*contender, error)) func() (*contender, error) {
	return func() (*contender, error) {
		s, err := newStore(liveTokens)
		if err != nil {
			return nil, err
		}
		return start(s)
	}
}

func startAll(starts ...func() (*contender, error)) (contenders []*contender, err error) {
	for _, start := range starts {
		c, err := start()
		if err != nil {
			return nil, err
		}
		contenders = append(contenders, c)
	}
	return contenders, nil
}
