package harness

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/base64"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/oauthex"
)

// Paths that the gateway answers by default.
const (
	ResourceMetadataPath = "/.well-known/oauth-protected-resource"
	TokenPath            = "/oauth2/token"
	ServerMetadataPath   = "/.well-known/oauth-authorization-server"
)

// ResourceMetadata is the document of RFC 9728.
type ResourceMetadata struct {
	Resource      string   `json:"resource"`
	Name          string   `json:"resource_name"`
	Servers       []string `json:"authorization_servers"`
	Scopes        []string `json:"scopes_supported"`
	BearerMethods []string `json:"bearer_methods_supported"`
}

// ServerMetadata is the document of RFC 8414.
type ServerMetadata struct {
	ResourceMetadata
	Issuer                string   `json:"issuer"`
	TokenEndpoint         string   `json:"token_endpoint"`
	RevocationEndpoint    string   `json:"revocation_endpoint"`
	AuthorizationEndpoint string   `json:"authorization_endpoint"`
	JWKSURI               string   `json:"jwks_uri"`
	GrantTypes            []string `json:"grant_types_supported"`
	AuthMethods           []string `json:"token_endpoint_auth_methods_supported"`
	ResponseTypes         []string `json:"response_types_supported"`
	GrantProfiles         []string `json:"authorization_grant_profiles_supported"`
	ChallengeMethods      []string `json:"code_challenge_methods_supported"`
	AgentAuth             struct {
		Skill             string      `json:"skill"`
		RegisterURI       string      `json:"register_uri"`
		ClaimURI          string      `json:"claim_uri"`
		RevocationURI     string      `json:"revocation_uri"`
		IdentityEndpoint  string      `json:"identity_endpoint"`
		ClaimEndpoint     string      `json:"claim_endpoint"`
		EventsEndpoint    string      `json:"events_endpoint"`
		IdentityTypes     []string    `json:"identity_types_supported"`
		Anonymous         FlowSupport `json:"anonymous"`
		IdentityAssertion FlowSupport `json:"identity_assertion"`
		Events            []string    `json:"events_supported"`
	} `json:"agent_auth"`
}

// FlowSupport is what [ServerMetadata] says of one flow.
type FlowSupport struct {
	AssertionTypes  []string `json:"assertion_types_supported"`
	CredentialTypes []string `json:"credential_types_supported"`
}

// FetchServerMetadata reads the document, and checks that it holds no null.
func FetchServerMetadata(t testing.TB, g *Gateway) (metadata ServerMetadata) {
	t.Helper()
	reply := g.Agent(t).Get(ServerMetadataPath).OK()
	if strings.Contains(reply.Body, "null") {
		t.Errorf("want no null in the metadata, got %s", reply.Body)
	}
	reply.Decode(&metadata)
	return metadata
}

// BearerChallenge returns the parameters of the reply's Bearer challenge.
func BearerChallenge(t testing.TB, reply Reply) map[string]string {
	t.Helper()
	values := reply.Header.Values("WWW-Authenticate")
	challenges, err := oauthex.ParseWWWAuthenticate(values)
	for _, challenge := range challenges {
		if challenge.Scheme == "bearer" {
			return challenge.Params
		}
	}
	t.Fatalf("want a Bearer challenge, got %q (%v)", values, err)
	return nil
}

// PublishedKey returns one of the gateway's keys, and checks that none is private.
func PublishedKey(t testing.TB, g *Gateway, id string) *ecdsa.PublicKey {
	t.Helper()
	var set struct {
		Keys []struct{ Kid, X, Y, D string }
	}
	g.Agent(t).Get("/agent/jwks.json").OK().Decode(&set)
	for _, jwk := range set.Keys {
		if jwk.D != "" {
			t.Errorf("the private part of key %q is published", jwk.Kid)
		}
		point := slices.Concat([]byte{4}, DecodeSegment(t, jwk.X), DecodeSegment(t, jwk.Y))
		if key, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), point); err == nil && jwk.Kid == id {
			return key
		}
	}
	t.Fatalf("no P-256 key %q among %v", id, set.Keys)
	return nil
}

// DecodeSegment decodes a part of a JWT or a JWK.
func DecodeSegment(t testing.TB, segment string) []byte {
	t.Helper()
	decoded, err := base64.RawURLEncoding.DecodeString(segment)
	if err != nil {
		t.Fatalf("%q is not base64url: %v", segment, err)
	}
	return decoded
}
