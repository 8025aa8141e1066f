package config

import (
	"cmp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
)

// Mail says how to send mail. Exactly one of smtp and dir is set.
type Mail struct {
	// The mail server.
	SMTP *SMTP `json:"smtp,omitempty"`

	// For trials: a folder to write .eml files to.
	Dir string `json:"dir,omitempty"`
}

// SMTP is a mail server.
type SMTP struct {
	// smtps://host:port for implicit TLS, or smtp://host:port, which demands
	// STARTTLS except on loopback.
	URL string `json:"url"`

	// The sender: an address, or "Name <address>". Default: no-reply at the
	// host of public_url.
	From string `json:"from,omitempty"`

	// Credentials, if the server wants them. Both accept {env.*} and {file.*}.
	Username string `json:"username,omitempty"`
	Password string `json:"password,omitempty"`

	// Logs username in by XOAUTH2, in place of a password.
	OAuth2 *SMTPOAuth2 `json:"oauth2,omitempty"`

	// Never uses TLS.
	Plaintext bool `json:"plaintext,omitempty"`
}

// SMTPOAuth2 gets the mail server's tokens by the client-credentials grant.
type SMTPOAuth2 struct {
	// The token endpoint: https, or http on loopback.
	TokenURL string `json:"token_url"`

	// The gateway's client there. Both accept {env.*} and {file.*}.
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret"`

	// The scopes to ask for, with spaces between them. Default: none.
	Scope string `json:"scope,omitempty"`
}

// Users is the application's list of accounts. Exactly one of file and http
// is set.
type Users struct {
	// A CSV file with an email column. Changes apply without a reload.
	File string `json:"file,omitempty"`

	// The file's column of addresses. Default: email, or else a usual name for it.
	EmailColumn string `json:"email_column,omitempty"`

	// The file's column of user ids. Default: id.
	IDColumn string `json:"id_column,omitempty"`

	// The file's encoding, by a WHATWG label. Default: Unicode, or Western
	// text in Windows-1252.
	Encoding string `json:"encoding,omitempty"`

	// Which of the file's rows count. Default: all.
	Active *Active `json:"active,omitempty"`

	// An API of the application.
	HTTP *UsersHTTP `json:"http,omitempty"`
}

// Active tells open accounts from closed ones, which count as gone.
type Active struct {
	// A file's column, or the attribute of a field.
	Name string `json:"name"`

	// What it holds for an open account, in any case. "" stands for nothing.
	Values []string `json:"values"`
}

// UsersHTTP looks accounts up in the application's own API.
type UsersHTTP struct {
	// The URL to GET, with {email} where the address goes. 200 means found
	// and 404 unknown.
	URL string `json:"url"`

	// Headers to send with it.
	Headers []Header `json:"headers,omitempty"`

	// The attributes to take from the JSON answer.
	Fields []Field `json:"fields,omitempty"`

	// Which accounts count. Default: all.
	Active *Active `json:"active,omitempty"`

	// How old an answer may get before it is asked for again. Default: 5m.
	Recheck Duration `json:"recheck,omitempty"`
}

// Field takes one attribute from a JSON answer.
type Field struct {
	// The attribute's name. The attribute id becomes the user id, and email
	// must equal the address that was asked for.
	Attribute string `json:"attribute"`

	// Member names and array indexes, joined by dots. A * is the element
	// whose email field is the address.
	Path string `json:"path"`
}

func (c *Config) setPeopleDefaults() {
	lowerEach(c.EmailDomains)
	if c.Mail != nil && c.Mail.SMTP != nil && c.Mail.SMTP.From == "" {
		domain := hostOf(c.PublicURL)
		if !address.IsDomain(domain) {
			domain = "localhost" // an IPv6 address cannot follow an @
		}
		c.Mail.SMTP.From = "no-reply@" + domain
	}
	if c.Users != nil {
		c.UnknownUsers = cmp.Or(c.UnknownUsers, RejectUnknownUsers)
		if c.Users.HTTP != nil {
			c.Users.HTTP.Recheck = cmp.Or(c.Users.HTTP.Recheck, defaultRecheck)
		}
	}
	c.UnknownUsers = cmp.Or(c.UnknownUsers, CreateUnknownUsers)
}
