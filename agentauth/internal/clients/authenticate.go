package clients

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

const (
	assertionTypeJWT = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	maxKeySetBytes   = 64 << 10
)

var errWrongSecret = refuse(CodeInvalidClient, "The client is unknown or its secret is wrong; send client_id and client_secret as Basic credentials or in the form.")

// Credentials are the form's client_id, client_secret, client_assertion_type
// and client_assertion.
type Credentials struct{ ID, Secret, AssertionType, Assertion string }

// Proof is a client that has authenticated, as far as its kind must.
type Proof struct {
	*Client
	// MayPresentIDJAG holds for a client that the operator names, and that has
	// shown a secret or a signature.
	MayPresentIDJAG bool
	// Assertion is set after private_key_jwt. The caller must spend its ID.
	Assertion *tokens.ClientAssertion
}

// Authenticate finds the client that sent a request, by the request's Basic
// credentials or those of its form.
func (r *Registry) Authenticate(request *http.Request, asker Asker, form Credentials) (*Proof, error) {
	id, secrets, err := r.claimedBy(request, form)
	if err != nil {
		return nil, err
	}
	if form.Assertion != "" || form.AssertionType != "" {
		if len(secrets) > 0 {
			return nil, refuse(CodeInvalidClient, "The request has both a secret and a client_assertion; authenticate in one way.")
		}
		return r.byAssertion(request.Context(), asker, id, form)
	}
	client, err := r.Lookup(request.Context(), asker, id)
	switch {
	case err != nil:
		return nil, err
	case client.hasSecret(secrets):
		return &Proof{Client: client, MayPresentIDJAG: client.Kind == Configured}, nil
	case client.secretHash != nil:
		return nil, errWrongSecret
	case !client.public:
		return nil, refuse(CodeInvalidClient, "This client authenticates by private_key_jwt; send client_assertion and client_assertion_type.")
	case len(secrets) > 0:
		return nil, refuse(CodeInvalidClient, "This client has no secret; send its client_id alone.")
	}
	return &Proof{Client: client}, nil
}

// claimedBy returns a request's client id, and each reading of its secret:
// RFC 6749 has Basic credentials form-encoded, and many clients do not.
func (r *Registry) claimedBy(request *http.Request, form Credentials) (id string, secrets []string, err error) {
	id, secret, isBasic := request.BasicAuth()
	if !isBasic {
		id, secret = form.ID, form.Secret
	}
	if secret != "" {
		secrets = []string{secret}
	}
	if !isBasic {
		return id, secrets, nil
	}
	if decoded, err := url.QueryUnescape(secret); err == nil && decoded != secret {
		secrets = append(secrets, decoded)
	}
	if decoded, err := url.QueryUnescape(id); err == nil && r.cfg.Client(id) == nil {
		id = decoded
	}
	if form.ID != "" && form.ID != id {
		return "", nil, refuse(CodeInvalidClient, "The Basic credentials and client_id name different clients; name one.")
	}
	return id, secrets, nil
}

// hashSecret also keeps the time of a comparison from telling a secret's length.
func hashSecret(secret string) []byte {
	hash := sha256.Sum256([]byte(secret))
	return hash[:]
}

func (c *Client) hasSecret(readings []string) bool {
	for _, secret := range readings {
		if subtle.ConstantTimeCompare(hashSecret(secret), c.secretHash) == 1 {
			return true
		}
	}
	return false
}

func (r *Registry) byAssertion(ctx context.Context, asker Asker, id string, form Credentials) (*Proof, error) {
	if form.AssertionType != assertionTypeJWT {
		return nil, refuse(CodeInvalidClient, "The client_assertion_type is not supported; send %s.", assertionTypeJWT)
	}
	audiences := []string{r.cfg.PublicURL, r.cfg.PublicURL + r.cfg.OAuthPath + protocol.Token}
	assertion, err := tokens.ParseClientAssertion(form.Assertion, audiences, r.now())
	if err != nil {
		return nil, r.refuseAssertion(err)
	}
	if id != "" && id != assertion.ClientID {
		return nil, r.refuseAssertion(errors.New("its sub is not the request's client_id"))
	}
	client, err := r.Lookup(ctx, asker, assertion.ClientID)
	if err != nil {
		return nil, err
	}
	if err := r.checkSignature(ctx, asker, client, assertion); err != nil {
		return nil, err
	}
	return &Proof{Client: client, MayPresentIDJAG: client.Kind == Documented && r.isListed(client.ID), Assertion: assertion}, nil
}

func (r *Registry) checkSignature(ctx context.Context, asker Asker, client *Client, assertion *tokens.ClientAssertion) error {
	if client.keys != nil {
		return r.refuseAssertion(assertion.Verify(client.keys))
	}
	if client.keysURL == "" {
		return refuse(CodeInvalidClient, "This client has no keys for private_key_jwt; authenticate as it was registered.")
	}
	published := source[tokens.ClientKeys]{
		registry: r, shelf: &r.memory.keySets, what: "key set", clientID: client.ID, url: client.keysURL,
		limit: maxKeySetBytes, parse: tokens.ParseClientKeys,
	}
	keys, err := published.get(ctx, asker)
	if err != nil {
		return err
	}
	if err := assertion.Verify(keys); !errors.Is(err, tokens.ErrUnknownKey) {
		return r.refuseAssertion(err)
	}
	if keys, err = published.refetch(ctx); err != nil {
		return err
	}
	return r.refuseAssertion(assertion.Verify(keys))
}

// refuseAssertion returns nil for no cause.
func (r *Registry) refuseAssertion(cause error) error {
	if cause == nil {
		return nil
	}
	return refuse(CodeInvalidClient, "The client_assertion is not valid, since %v; sign a fresh one for %s.", cause, r.cfg.PublicURL)
}
