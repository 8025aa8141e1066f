package config

import (
	"cmp"
	"slices"
)

// Anonymous configures the anonymous start.
type Anonymous struct {
	// What an agent may do until a person claims it.
	Scopes []string `json:"scopes"`
}

// Provider is an agent provider whose signed word about its users is accepted.
type Provider struct {
	// The iss of its ID-JAGs, compared byte for byte.
	Issuer string `json:"issuer"`

	// When the account's owner must approve a subject that is new to this
	// site. Required, because trust lets the provider act as any user.
	FirstLink FirstLink `json:"first_link"`

	// The name that people see. Default: the issuer's host.
	Name string `json:"name,omitempty"`

	// Where its keys are. Default: {issuer}/.well-known/jwks.json, then the
	// jwks_uri of its RFC 8414 or OpenID metadata.
	JWKSURL string `json:"jwks_url,omitempty"`

	// Further client_id values that its ID-JAGs may carry.
	ClientIDs []string `json:"client_ids,omitempty"`

	// Lets it speak only for accounts in these domains.
	EmailDomains []string `json:"email_domains,omitempty"`

	// The scopes of its agents. Default: the site's grant.
	Grant []string `json:"grant,omitempty"`

	// Authentication methods that amr must all hold, such as mfa.
	RequireAMR []string `json:"require_amr,omitempty"`

	// How recently the user must have signed in at the provider, or "off".
	// Unset, it is one hour at /agent/identity and off elsewhere.
	MaxAuthAge *MaxAuthAge `json:"max_auth_age,omitempty"`

	// The claim that holds the user's address. Any but the default, email,
	// needs trust_email, since email_verified does not vouch for it.
	EmailClaim string `json:"email_claim,omitempty"`

	// Counts an email as verified when email_verified is absent.
	TrustEmail bool `json:"trust_email,omitempty"`
}

// DefaultEmailClaim is the claim that holds an address, unless email_claim
// names another.
const DefaultEmailClaim = "email"

// FirstLink is a provider's policy for a subject that is new to the site.
type FirstLink string

// The policies for a new subject.
const (
	FirstLinkTrust           FirstLink = "trust"
	FirstLinkConfirmExisting FirstLink = "confirm_existing"
	FirstLinkConfirmAll      FirstLink = "confirm_all"
)

func (c *Config) setFlowDefaults() {
	if c.AuthorizationCode != nil {
		lowerEach(c.AuthorizationCode.RedirectHosts)
	}
	for i := range c.Providers {
		provider := &c.Providers[i]
		provider.Name = cmp.Or(provider.Name, hostOf(provider.Issuer))
		if len(provider.Grant) == 0 {
			provider.Grant = slices.Clone(c.Grant)
		}
		lowerEach(provider.EmailDomains)
	}
}
