package config

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// Expand replaces {env.X} and {file.X} in the values that the gateway uses
// itself: client secrets, the SMTP login, and the URL and headers of users
// http. lookup is given the name between the braces. Values for the upstream
// are left to [ParseTemplate]. Call it once, after [Config.Validate].
func (c *Config) Expand(lookup func(placeholder string) (string, error)) error {
	expand := func(option string, text *string) (err error) {
		*text, err = ExpandSecrets(*text, lookup)
		return at(option, err)
	}
	for i := range c.Clients {
		if err := expand("client "+c.Clients[i].ID, &c.Clients[i].Secret); err != nil {
			return err
		}
	}
	if c.Mail != nil && c.Mail.SMTP != nil {
		smtp := c.Mail.SMTP
		if err := cmp.Or(expand("mail username", &smtp.Username), expand("mail password", &smtp.Password)); err != nil {
			return err
		}
	}
	if c.Users != nil && c.Users.HTTP != nil {
		return at("users", c.Users.HTTP.expand(lookup))
	}
	return nil
}

func (u *UsersHTTP) expand(lookup func(string) (string, error)) error {
	url, err := ExpandSecrets(u.URL, lookup)
	if err != nil {
		return err
	}
	// The directory looks for {email} later, and must not find one that a secret brought.
	if strings.Count(url, emailSlot) != strings.Count(u.URL, emailSlot) {
		return errors.New("a secret or an escape in the URL holds {email}; write {email} plainly in the URL itself")
	}
	if err := checkURLWithSlot(url, emailSlot); err != nil {
		return err
	}
	u.URL = url
	for i := range u.Headers {
		header := &u.Headers[i]
		header.Value, err = ExpandSecrets(header.Value, lookup)
		if err == nil && !httpguts.ValidHeaderFieldValue(header.Value) {
			err = errors.New("its secret holds a line break or a control character; make it one line")
		}
		if err != nil {
			return at("header "+header.Name, err)
		}
	}
	return nil
}

// ExpandSecrets replaces {env.X} and {file.X} in text, and removes escapes.
// What lookup returns is not scanned again, and must not be empty.
func ExpandSecrets(text string, lookup func(placeholder string) (string, error)) (string, error) {
	template, err := ParseTemplate(text)
	if err != nil {
		return "", err
	}
	var expanded strings.Builder
	for _, part := range template {
		value, err := part.atLoad(lookup)
		if err != nil {
			return "", err
		}
		expanded.WriteString(value)
	}
	return expanded.String(), nil
}

// CheckSecrets reports the mistakes that [ExpandSecrets] would find on any machine.
func CheckSecrets(text string) error {
	_, err := ExpandSecrets(text, func(string) (string, error) { return "secret", nil })
	return err
}

// atLoad returns the value that a part has while no request is at hand.
func (p Part) atLoad(lookup func(string) (string, error)) (string, error) {
	switch {
	case p.Kind == Literal:
		return p.Text, nil
	case p.Kind == SecretPlaceholder:
		value, err := lookup(p.Text)
		if err == nil && value == "" {
			err = fmt.Errorf("%q is empty; give it a value", "{"+p.Text+"}")
		}
		return value, err
	case p.Kind == UserPlaceholder || strings.HasPrefix(p.Text, "http."):
		return "", errors.New(`only {env.*} and {file.*} work here, since the value is read before any request; write \{ and \} for plain braces`)
	default:
		return "{" + p.Text + "}", nil // {email}, or braces in a password
	}
}
