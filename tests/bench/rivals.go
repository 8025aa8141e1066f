package main

import (
	"crypto/rand"
	"fmt"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// staticHeaders are those that the gateway sets by default, with values as long.
const staticHeaders = `
	request_header X-Agent-Registration reg_0123456789abcdefghjkmnpqrs
	request_header X-Agent-Scopes "api.read api.write"
	request_header X-Agent-Status verified
	request_header X-Agent-User-Id usr_0123456789abcdefghjkmnpqrs
	request_header X-Agent-User-Email static@example.com
	request_header X-Agent-Platform ` + provider.Platform + `
	header Cache-Control private
	request_header X-Agent-Provider ` + issuer

const forwardAuth = `
	forward_auth %s {
		uri /
		copy_headers X-Agent-User-Email
	}`

func (b *bench) caddyContender(name, directives, upstream string) (*contender, error) {
	c, err := b.startCaddy(directives, upstream)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return &contender{
		name: name, address: c.address, server: c.process, pids: []int{c.pid()}, caddy: c, valid: seededTraffic(liveTokens),
	}, nil
}

func (b *bench) startBare() (*contender, error) {
	return b.caddyContender("bare reverse_proxy", "", b.upstream.Open)
}

// startControl shows what share the method gives where there is no difference.
func (b *bench) startControl() (*contender, error) {
	return b.caddyContender("a second bare reverse_proxy", "", b.upstream.Open)
}

func (b *bench) startStaticHeaders() (*contender, error) {
	return b.caddyContender("the default headers, set statically", staticHeaders, b.upstream.Static)
}

func (b *bench) startStaticHeader() (*contender, error) {
	return b.caddyContender("one static header", "request_header X-Agent-User-Email static@example.com", b.upstream.Static)
}

func (b *bench) startForwardAuth() (*contender, error) {
	c, err := b.caddyContender("forward_auth", fmt.Sprintf(forwardAuth, b.upstream.Authorizer), b.upstream.Agent)
	if err != nil {
		return nil, err
	}
	c.invalid = new(unknownTraffic())
	return c, nil
}

// startOAuth2Proxy gives it the best setting: no Caddy in front, and no logs.
func (b *bench) startOAuth2Proxy() (*contender, error) {
	program, err := installOAuth2Proxy(b.ctx, b.keep)
	if err != nil {
		return nil, err
	}
	c := &contender{
		name: "oauth2-proxy " + oauth2ProxyVersion, valid: jwtTraffic(b.provider, liveTokens),
		invalid: new(jwtTraffic(b.provider, 1, provider.SignedBy(provider.NewKey("ES256")))),
	}
	if err := chooseFree(&c.address); err != nil {
		return nil, err
	}
	c.server, err = b.start(program,
		"--http-address="+c.address, "--upstream=http://"+b.upstream.Forwarded,
		"--provider=oidc", "--oidc-issuer-url="+issuer, "--skip-oidc-discovery", "--oidc-enabled-signing-alg=ES256",
		"--oidc-jwks-url="+b.providerURL+provider.JWKSPath, "--login-url="+b.providerURL+"/authorize",
		"--redeem-url="+b.providerURL+provider.TokenPath, "--profile-url="+b.providerURL+"/profile",
		"--validate-url="+b.providerURL+"/validate", "--redirect-url=http://"+c.address+"/oauth2/callback",
		"--client-id="+publicURL, "--client-secret=unused", "--cookie-secret="+(rand.Text() + rand.Text())[:32],
		"--skip-jwt-bearer-tokens", "--bearer-token-login-fallback=false", "--skip-claims-from-profile-url",
		"--email-domain=*", "--request-logging=false", "--auth-logging=false")
	if err != nil {
		return nil, err
	}
	c.pids = []int{c.server.pid()}
	return c, b.awaitListener(c.server, c.address)
}
