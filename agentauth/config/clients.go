package config

// AuthorizationCode configures OAuth's authorization-code flow.
type AuthorizationCode struct {
	// The hosts to which clients that are not configured may have codes sent.
	// "localhost" is all of loopback, and a name with a closing colon, such as
	// "editor:", is a private scheme. Default: any.
	RedirectHosts []string `json:"redirect_hosts,omitempty"`
}

// Client is an OAuth client that the operator knows.
type Client struct {
	// Its client_id.
	ID string `json:"id"`

	// Its secret, without which it can present no ID-JAG. Accepts {env.*} and
	// {file.*}.
	Secret string `json:"secret,omitempty"`

	// The name that people see. Default: its id.
	Name string `json:"name,omitempty"`

	// Where it receives authorization codes. Required when it has no secret.
	RedirectURIs *[]string `json:"redirect_uris,omitempty"`
}

// Redirects returns the client's redirect URIs, if it has any.
func (c Client) Redirects() []string {
	if c.RedirectURIs == nil {
		return nil
	}
	return *c.RedirectURIs
}
