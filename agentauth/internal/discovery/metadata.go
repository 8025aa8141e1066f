package discovery

import (
	"cmp"
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

type resourceMetadata struct {
	Resource             string   `json:"resource"`
	Name                 string   `json:"resource_name"`
	AuthorizationServers []string `json:"authorization_servers"`
	Scopes               []string `json:"scopes_supported"`
	BearerMethods        []string `json:"bearer_methods_supported"`
	Logo                 string   `json:"resource_logo_uri,omitempty"`
	Documentation        string   `json:"resource_documentation,omitempty"`
	Terms                string   `json:"resource_tos_uri,omitempty"`
	Policy               string   `json:"resource_policy_uri,omitempty"`
}

type serverMetadata struct {
	Issuer string `json:"issuer"`
	resourceMetadata

	AuthorizationEndpoint string `json:"authorization_endpoint,omitempty"`
	TokenEndpoint         string `json:"token_endpoint,omitempty"`
	RevocationEndpoint    string `json:"revocation_endpoint,omitempty"`
	RegistrationEndpoint  string `json:"registration_endpoint,omitempty"`
	JWKS                  string `json:"jwks_uri"`

	// Present even when empty: RFC 8414 reads its absence as the code and
	// implicit grants.
	GrantTypes []string `json:"grant_types_supported"`

	GrantProfiles    []string `json:"authorization_grant_profiles_supported,omitempty"`
	AuthMethods      []string `json:"token_endpoint_auth_methods_supported,omitempty"`
	AuthAlgorithms   []string `json:"token_endpoint_auth_signing_alg_values_supported,omitempty"`
	ResponseTypes    []string `json:"response_types_supported"`
	ResponseModes    []string `json:"response_modes_supported,omitempty"`
	ChallengeMethods []string `json:"code_challenge_methods_supported,omitempty"`
	ClientDocuments  bool     `json:"client_id_metadata_document_supported,omitempty"`
	IssuerParameter  bool     `json:"authorization_response_iss_parameter_supported,omitempty"`

	AgentAuth agentAuth `json:"agent_auth"`
}

type agentAuth struct {
	Skill            string       `json:"skill"`
	RegisterURI      string       `json:"register_uri,omitempty"`
	ClaimURI         string       `json:"claim_uri,omitempty"`
	RevocationURI    string       `json:"revocation_uri,omitempty"`
	IdentityEndpoint string       `json:"identity_endpoint,omitempty"`
	ClaimEndpoint    string       `json:"claim_endpoint,omitempty"`
	EventsEndpoint   string       `json:"events_endpoint,omitempty"`
	IdentityTypes    []string     `json:"identity_types_supported"`
	Anonymous        identityType `json:"anonymous,omitzero"`
	Assertion        identityType `json:"identity_assertion,omitzero"`
	Events           []string     `json:"events_supported,omitempty"`
}

type identityType struct {
	AssertionTypes []string `json:"assertion_types_supported,omitempty"`

	// Only v0.1 lets an agent choose.
	CredentialTypes []string `json:"credential_types_supported,omitempty"`
}

func describeResource(cfg *config.Config, path string) resourceMetadata {
	scopes := make([]string, len(cfg.Scopes))
	for i, scope := range cfg.Scopes {
		scopes[i] = scope.Name
	}
	return resourceMetadata{
		Resource:             cfg.PublicURL + path,
		Name:                 cfg.Name,
		AuthorizationServers: []string{cfg.PublicURL},
		Scopes:               scopes,
		BearerMethods:        []string{"header"},
		Logo:                 cfg.LogoURL,
		Documentation:        cfg.DocsURL,
		Terms:                cfg.TermsURL,
		Policy:               cfg.PrivacyURL,
	}
}

func describeServer(cfg *config.Config, on offer) serverMetadata {
	oauth := cfg.PublicURL + cfg.OAuthPath
	codeFlow := cfg.AuthorizationCode != nil
	hasClients := codeFlow || on.IDJAG
	documents := codeFlow || on.IDJAG && cfg.NamesClientDocuments()
	return serverMetadata{
		Issuer:               cfg.PublicURL,
		resourceMetadata:     describeResource(cfg, ""),
		TokenEndpoint:        textIf(cfg.HasTokenEndpoint(), oauth+protocol.Token),
		RevocationEndpoint:   textIf(cfg.HasTokenEndpoint(), oauth+protocol.Revoke),
		RegistrationEndpoint: textIf(codeFlow, oauth+protocol.Register),
		JWKS:                 cfg.PublicURL + protocol.JWKS,
		GrantTypes: join(
			listIf(codeFlow, protocol.GrantAuthorizationCode, protocol.GrantRefreshToken),
			listIf(on.Identity() || on.IDJAG, protocol.GrantJWTBearer),
			listIf(on.V06 && on.IdentityClaim, protocol.GrantClaim),
		),
		GrantProfiles: listIf(on.IDJAG, protocol.GrantProfileIDJAG),
		AuthMethods: join(
			listIf(codeFlow || on.Identity(), protocol.AuthNone),
			listIf(hasClients, protocol.AuthSecretBasic, protocol.AuthSecretPost),
			listIf(documents, protocol.AuthPrivateKeyJWT),
		),
		AuthAlgorithms:  listIf(documents, tokens.Algorithms()...),
		ResponseTypes:   []string{cmp.Or(textIf(codeFlow, "code"), "none")},
		ResponseModes:   listIf(codeFlow, "query"),
		ClientDocuments: documents,
		IssuerParameter: codeFlow,
		AgentAuth:       describeAgentAuth(cfg.PublicURL, on),

		// The MCP SDKs refuse metadata without these two, even where there is no code flow.
		AuthorizationEndpoint: textIf(hasClients, oauth+protocol.Authorize),
		ChallengeMethods:      listIf(hasClients, "S256"),
	}
}

func describeAgentAuth(origin string, on offer) agentAuth {
	registersIDJAG := on.Provider && on.registers()
	return agentAuth{
		Skill:            origin + protocol.AuthMD,
		RegisterURI:      textIf(on.V01, origin+protocol.Auth),
		ClaimURI:         textIf(on.V01Claim, origin+protocol.AuthClaim),
		RevocationURI:    textIf(on.V01 && on.Provider, origin+protocol.AuthRevoke),
		IdentityEndpoint: textIf(on.Identity(), origin+protocol.Identity),
		ClaimEndpoint:    textIf(on.IdentityClaim, origin+protocol.IdentityClaim),
		EventsEndpoint:   textIf(on.TokenEndpoint && on.Provider, origin+protocol.Events),
		IdentityTypes: join(
			listIf(on.Anonymous, "anonymous"),
			listIf(registersIDJAG || on.V01Email, "identity_assertion"),
			listIf(on.IdentityEmail, "service_auth"),
		),
		Anonymous: identityType{CredentialTypes: listIf(on.V01 && on.Anonymous, "api_key")},
		Assertion: identityType{
			AssertionTypes:  slices.Concat(listIf(registersIDJAG, protocol.AssertionTypeIDJAG), listIf(on.V01Email, protocol.AssertionTypeEmail)),
			CredentialTypes: listIf(on.V01 && on.Provider || on.V01Email, "access_token", "api_key"),
		},
		Events: listIf(on.Provider, protocol.EventRevoked),
	}
}

func textIf(on bool, text string) string {
	if on {
		return text
	}
	return ""
}

func listIf(on bool, items ...string) []string {
	if on {
		return items
	}
	return nil
}

// join never returns nil, which JSON would spell null.
func join(lists ...[]string) []string {
	return append([]string{}, slices.Concat(lists...)...)
}
