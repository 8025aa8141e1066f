package config

// SignIn is a login by which people prove who they are: an OpenID Connect
// provider's, or else the application's.
type SignIn struct {
	// The provider. With it, no other field is set.
	OIDC *OIDC `json:"oidc,omitempty"`

	// The application's URL to GET with the browser's cookies.
	URL string `json:"url,omitempty"`

	// Where its answer holds the address: a path into its JSON, or a header.
	// Exactly one is set.
	EmailField  string `json:"email_field,omitempty"`
	EmailHeader string `json:"email_header,omitempty"`

	// Where to send a browser that is not signed in, with {return_to} where
	// the way back goes. A path is taken to be under public_url.
	LoginURL string `json:"login_url,omitempty"`
}

// OIDC is an OpenID Connect provider, and the gateway's registration there.
// Its redirect URI is {public_url}/agent/sign-in/callback.
type OIDC struct {
	// The iss of its ID tokens, compared byte for byte. Its endpoints are read
	// from {issuer}/.well-known/openid-configuration.
	Issuer string `json:"issuer"`

	// The gateway's client_id there. Required.
	ClientID string `json:"client_id"`

	// Its secret, unless it is a public client. Accepts {env.*} and {file.*}.
	ClientSecret string `json:"client_secret,omitempty"`

	// The claim that holds the person's address. Any but the default, email,
	// needs trust_email, since email_verified does not vouch for it.
	EmailClaim string `json:"email_claim,omitempty"`

	// Counts an address as verified when email_verified is absent.
	TrustEmail bool `json:"trust_email,omitempty"`
}

func (c *Config) setSignInDefaults() {
	if c.SignIn != nil && isLocalPath(c.SignIn.LoginURL) && hostOf(c.PublicURL) != "" {
		c.SignIn.LoginURL = c.PublicURL + c.SignIn.LoginURL
	}
}
