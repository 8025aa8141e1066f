package tokens

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

const maxClientDocuments = 1024

// KeyCache holds providers' key sets and client metadata. It is meant to
// outlive configuration reloads, and needs no closing: nothing runs between
// fetches. It is safe for concurrent use.
type KeyCache struct {
	http    *http.Client
	clients *otter.Cache[string, *outbound.Remote[clientMetadata]]

	mu sync.Mutex // guards keySets, which only a configuration can grow
	// keySets is keyed by all that decides where keys come from, so one
	// provider's keys never serve another.
	keySets map[keySource]*outbound.Remote[keySet]
}

type keySource struct{ issuer, jwksURL string }

// NewKeyCache returns an empty cache.
func NewKeyCache() *KeyCache {
	return &KeyCache{
		http:    outbound.NewClient(outbound.FetchTimeout, 0),
		clients: otter.Must(&otter.Options[string, *outbound.Remote[clientMetadata]]{MaximumSize: maxClientDocuments}),
		keySets: make(map[keySource]*outbound.Remote[keySet]),
	}
}

// FetchedAt returns when a provider's keys were last fetched, if ever.
func (c *KeyCache) FetchedAt(p *config.Provider) (time.Time, bool) {
	return c.keySetOf(p).LastFetch()
}

func (c *KeyCache) keySetOf(p *config.Provider) *outbound.Remote[keySet] {
	source := keySource{p.Issuer, p.JWKSURL}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.keySets[source] == nil {
		c.keySets[source] = new(outbound.Remote[keySet])
	}
	return c.keySets[source]
}

func (c *KeyCache) clientMetadataAt(url string) *outbound.Remote[clientMetadata] {
	cached, _ := c.clients.ComputeIfAbsent(url, func() (*outbound.Remote[clientMetadata], bool) {
		return new(outbound.Remote[clientMetadata]), false
	})
	return cached
}

// loadKeySet fetches a provider's keys, and tells the operator what is amiss.
func (v *Verifier) loadKeySet(ctx context.Context, p *config.Provider) (*keySet, time.Duration, error) {
	set, freshFor, err := v.keys.findKeySet(ctx, p)
	switch {
	case err != nil:
		v.log.Warn("cannot fetch a provider's keys", "issuer", p.Issuer, "error", err)
	case len(set.keys) == 0:
		v.log.Warn("a provider has no usable key", "issuer", p.Issuer, "url", set.url, "skipped", errors.Join(set.skipped...))
	case len(set.skipped) > 0:
		v.log.Info("skipped some of a provider's keys", "issuer", p.Issuer, "url", set.url, "skipped", errors.Join(set.skipped...))
	}
	return set, freshFor, err
}

// findKeySet tries the configured location alone, or else the default one and
// then those that the issuer's metadata names.
func (c *KeyCache) findKeySet(ctx context.Context, p *config.Provider) (*keySet, time.Duration, error) {
	if p.JWKSURL != "" {
		return c.fetchKeySet(ctx, p.JWKSURL)
	}
	issuer, err := url.Parse(p.Issuer)
	if err != nil {
		return nil, 0, err
	}
	origin, path := issuer.Scheme+"://"+issuer.Host, strings.TrimSuffix(issuer.EscapedPath(), "/")
	set, freshFor, err := c.fetchKeySet(ctx, origin+path+"/.well-known/jwks.json")
	failures := []error{err}
	for _, metadataURL := range []string{
		origin + "/.well-known/oauth-authorization-server" + path,
		origin + path + "/.well-known/openid-configuration",
	} {
		if err == nil || ctx.Err() != nil {
			break
		}
		var jwksURL string
		if jwksURL, err = c.discoverKeySet(ctx, metadataURL, p.Issuer); err == nil {
			set, freshFor, err = c.fetchKeySet(ctx, jwksURL)
		}
		failures = append(failures, err)
	}
	if err != nil {
		return nil, 0, errors.Join(failures...)
	}
	return set, freshFor, nil
}

// discoverKeySet returns the jwks_uri of an issuer's metadata.
func (c *KeyCache) discoverKeySet(ctx context.Context, metadataURL, issuer string) (string, error) {
	metadata, _, err := c.fetchObject(ctx, metadataURL)
	if err != nil {
		return "", err
	}
	if metadata.text("issuer", maxURLLength) != issuer {
		return "", fmt.Errorf("%q describes another issuer", metadataURL)
	}
	jwksURL := metadata.text("jwks_uri", maxURLLength)
	if parsed, err := url.Parse(jwksURL); err != nil || jwksURL == "" || !outbound.MayPointAt(issuer, parsed) {
		return "", fmt.Errorf("%q has no usable jwks_uri", metadataURL)
	}
	return jwksURL, nil
}

func (c *KeyCache) fetchKeySet(ctx context.Context, url string) (*keySet, time.Duration, error) {
	document, freshFor, err := c.fetchObject(ctx, url)
	if err != nil {
		return nil, 0, err
	}
	set, err := parseKeySet(document)
	if err != nil {
		return nil, 0, fmt.Errorf("%w at %q: %w", errNoDocument, url, err)
	}
	set.url = url
	return set, freshFor, nil
}
