package tokens

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

const maxDocumentSize = 512 << 10

var freshness = outbound.Freshness{Least: 10 * time.Minute, Default: 10 * time.Minute, Most: 24 * time.Hour}

// errNoDocument marks a clear answer that is not the document, as opposed to
// a failure that may pass.
var errNoDocument = errors.New("no usable document")

// fetchObject gets a JSON object, and how long it stays fresh.
func (c *KeyCache) fetchObject(ctx context.Context, location string) (*object, time.Duration, error) {
	if u, err := url.Parse(location); err != nil || !outbound.IsSecure(u) {
		return nil, 0, fmt.Errorf("%w at %q: it is not an https URL", errNoDocument, location)
	}
	body, header, err := outbound.Fetch(ctx, c.http, location, maxDocumentSize)
	if status, ok := errors.AsType[outbound.StatusError](err); ok && !status.MayPass() || errors.Is(err, outbound.ErrTooLarge) {
		return nil, 0, fmt.Errorf("%w at %q: %w", errNoDocument, location, err)
	}
	if err != nil {
		return nil, 0, fmt.Errorf("fetching %q: %w", location, err)
	}
	document, err := parseObject(body)
	if err != nil {
		return nil, 0, fmt.Errorf("%w at %q: it %w", errNoDocument, location, err)
	}
	return document, freshness.Of(header), nil
}
