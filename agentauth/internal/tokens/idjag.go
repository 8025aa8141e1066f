package tokens

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// Identity is what a verified ID-JAG says.
type Identity struct {
	Provider *config.Provider
	// Subject and TokenID are sub and jti: 1 to 256 bytes of UTF-8 without
	// control characters.
	Subject, TokenID string
	// Tenant is the part of the provider within which Subject is unique, or "".
	Tenant string
	// AuthTime is zero if the token has no auth_time.
	IssuedAt, ExpiresAt, AuthTime time.Time
	// Email and Phone are normalized, and empty unless verified. A subject
	// that is linked needs neither.
	Email, Phone string
	// Spelling is Email as the provider wrote it, if that differs.
	Spelling string
	// NoContact is the message for a refusal, if Email and Phone are both empty.
	NoContact string
	// Scopes is nil without a scope claim, and empty for an empty one.
	Scopes []string
	// Resources is the paths of the resources that the token is for, with ""
	// for the root. It is nil without a resource claim.
	Resources []string
	// Platform and ContextID are agent_platform and agent_context_id.
	Platform, ContextID string
}

// idjag is an ID-JAG of the right form, not yet trusted.
type idjag struct {
	*token
	authTime            time.Time
	clientID, tenant    string
	platform, contextID string
	resources, methods  []string
	scopes              []string
}

// IDJAG verifies an ID-JAG. client is the id of the client that authenticated
// at the token endpoint, and "" everywhere else.
func (v *Verifier) IDJAG(ctx context.Context, token, client string) (*Identity, error) {
	t, err := parseIDJAG(token, v.now())
	if err != nil {
		return nil, err
	}
	provider, keys, err := v.authenticate(ctx, t.token)
	if err != nil {
		return nil, err
	}
	// A second audience could replay the token here.
	if len(t.audience) != 1 {
		return nil, refuse(CodeInvalidAudience, "The token's aud is not this service alone; ask the provider for one whose aud is %s.", v.cfg.PublicURL)
	}
	resources, ours := v.resourcePaths(t.resources)
	if !ours {
		return nil, refuse(CodeInvalidAudience, "The token's resource is not one of this service's; ask the provider for one whose resource is %s.", v.cfg.PublicURL)
	}
	if isPast(t.expiresAt, v.now()) {
		return nil, refuse(CodeExpired, "The token has expired; ask the provider for a fresh one.")
	}
	if err := v.checkClient(ctx, provider, keys, t.clientID, client); err != nil {
		return nil, err
	}
	return t.identity(provider, resources)
}

// resourcePaths returns the distinct paths that a resource claim names.
func (v *Verifier) resourcePaths(urls []string) (paths []string, ours bool) {
	for _, url := range urls {
		path, ok := v.cfg.ResourcePath(url)
		if !ok {
			return nil, false
		}
		if !slices.Contains(paths, path) {
			paths = append(paths, path)
		}
	}
	return paths, urls == nil || len(paths) > 0
}

func parseIDJAG(text string, now time.Time) (*idjag, error) {
	common, err := parseToken(text, kindIDJAG, now)
	if err != nil {
		return nil, err
	}
	claims := common.claims
	if claims.has("cnf") {
		claims.fail("The token has a cnf claim, and proof of possession is not supported; ask the provider for one without it.")
	}
	// To ignore them would grant more than the provider did.
	if claims.holdsAny("authorization_details") {
		claims.fail("The token has authorization_details, and no type of them is supported; ask the provider for one that limits access by scope.")
	}
	if common.expiresAt.Sub(common.issuedAt) > MaxLifetime {
		claims.fail("The token's exp is more than %.0f minutes after its iat; ask the provider for a shorter-lived one.", MaxLifetime.Minutes())
	}
	t := &idjag{
		token:     common,
		authTime:  claims.date("auth_time"),
		clientID:  claims.text("client_id", maxURLLength),
		tenant:    claims.text("tenant", maxIDLength),
		platform:  claims.text("agent_platform", maxIDLength),
		contextID: claims.text("agent_context_id", maxIDLength),
		resources: claims.textOrList("resource", maxURLLength),
		methods:   claims.list("amr", maxIDLength),
	}
	if _, found := claims.value("scope"); found {
		t.scopes = append([]string{}, strings.Fields(claims.text("scope", maxScopeLength))...)
	}
	return t, claims.err
}

// identity checks what an authentic token says about its user.
func (t *idjag) identity(provider *config.Provider, resources []string) (*Identity, error) {
	email, spelling, phone := verifiedContacts(t.claims, provider)
	if t.claims.err != nil {
		return nil, t.claims.err
	}
	for _, method := range provider.RequireAMR {
		if !slices.Contains(t.methods, method) {
			return nil, refuse(CodeInsufficientUserAuthentication, "The token's amr lacks %s; have the user sign in at the provider with that method.", method)
		}
	}
	var noContact string
	if email == "" && phone == "" {
		noContact = whyNoContact(t.claims, provider)
	}
	return &Identity{
		Provider: provider, Subject: t.subject, Tenant: t.tenant, TokenID: t.id,
		IssuedAt: t.issuedAt, ExpiresAt: t.expiresAt, AuthTime: t.authTime,
		Email: email, Spelling: spelling, Phone: phone, NoContact: noContact,
		Scopes: t.scopes, Resources: resources,
		Platform: t.platform, ContextID: t.contextID,
	}, nil
}
