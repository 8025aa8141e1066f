package config

// SignIn asks the application who is signed in to a browser.
type SignIn struct {
	// The URL to GET with the browser's cookies.
	URL string `json:"url"`

	// Where its answer holds the address: a path into its JSON, or a header.
	// Exactly one is set.
	EmailField  string `json:"email_field,omitempty"`
	EmailHeader string `json:"email_header,omitempty"`

	// Where to send a browser that is not signed in, with {return_to} where
	// the way back goes. A path is taken to be under public_url.
	LoginURL string `json:"login_url"`
}

func (c *Config) setSignInDefaults() {
	if c.SignIn != nil && isLocalPath(c.SignIn.LoginURL) && hostOf(c.PublicURL) != "" {
		c.SignIn.LoginURL = c.PublicURL + c.SignIn.LoginURL
	}
}
