package tokens

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

// clientMetadata is what counts of a client ID metadata document. It is empty
// when the provider answered that there is none.
type clientMetadata struct{ jwksURL string }

// checkClient checks the client_id that an authentic token claims, against
// the client that authenticated, if any.
func (v *Verifier) checkClient(ctx context.Context, provider *config.Provider, keys *keySet, claimed, authenticated string) error {
	switch {
	case claimed == "":
		return refuse(CodeInvalidClientID, "The token has no client_id; ask the provider for one that does.")
	case claimed == authenticated && (v.hasSecret(claimed) || slices.Contains(provider.ClientIDs, claimed)):
		return nil
	case claimed == authenticated:
		return refuse(CodeInvalidClientID, "This client may not present this provider's tokens; ask the service's operator to list it in the provider's client_ids.")
	case authenticated != "":
		return refuse(CodeInvalidClientID, "The token's client_id is not the client that authenticated; ask the provider for one issued to this client.")
	case v.hasSecret(claimed):
		return refuse(CodeInvalidClientID, "The token's client_id names a client that must authenticate; present the token at the token endpoint with that client's secret.")
	case claimed == provider.Issuer, slices.Contains(provider.ClientIDs, claimed):
		return nil
	case !onOrigin(claimed, provider.Issuer):
		return refuse(CodeInvalidClientID, "The token's client_id is unknown; it must be the issuer, a metadata URL on the issuer's origin, or listed by this service's operator.")
	}
	load := func(ctx context.Context) (*clientMetadata, time.Duration, error) {
		return v.loadClientMetadata(ctx, claimed)
	}
	metadata, _, err := v.keys.clientMetadataAt(claimed).Get(ctx, v.now, load)
	if err != nil {
		return fmt.Errorf("getting client metadata of %s: %w", provider.Issuer, err)
	}
	if metadata.jwksURL != keys.url {
		return refuse(CodeInvalidClientID, "The token's client_id does not lead to its own metadata document with the provider's jwks_uri; the provider must publish one there.")
	}
	return nil
}

func (v *Verifier) hasSecret(clientID string) bool {
	client := v.cfg.Client(clientID)
	return client != nil && client.Secret != ""
}

func (v *Verifier) loadClientMetadata(ctx context.Context, clientID string) (*clientMetadata, time.Duration, error) {
	document, freshFor, err := v.keys.fetchObject(ctx, clientID)
	if err == nil && document.has("client_id") && document.text("client_id", maxURLLength) != clientID {
		err = fmt.Errorf("%w at %q: it describes another client", errNoDocument, clientID)
	}
	if err == nil {
		return &clientMetadata{jwksURL: document.text("jwks_uri", maxURLLength)}, freshFor, nil
	}
	v.log.Warn("cannot fetch a client's metadata", "error", err)
	if errors.Is(err, errNoDocument) {
		return &clientMetadata{}, outbound.RefetchInterval, nil
	}
	return nil, 0, err
}

// onOrigin reports whether clientID is a plain URL with the issuer's scheme,
// host and port.
func onOrigin(clientID, issuer string) bool {
	client, err := url.Parse(clientID)
	if err != nil || client.User != nil || strings.Contains(clientID, "#") {
		return false
	}
	origin, err := url.Parse(issuer)
	return err == nil && client.Scheme == origin.Scheme && client.Host == origin.Host
}
