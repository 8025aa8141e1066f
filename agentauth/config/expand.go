package config

import (
	"errors"
	"fmt"
	"strings"
)

// Expand replaces {env.X} and {file.X} in the values that the gateway uses
// itself: the secrets of clients and of sign_in, the SMTP login, and the URL and
// headers of users http. lookup is given the name between the braces. Values for
// the upstream are left to [ParseTemplate]. Call it once, after [Config.Validate].
func (c *Config) Expand(lookup func(placeholder string) (string, error)) error {
	for i := range c.Clients {
		if err := expandOption("client "+c.Clients[i].ID, &c.Clients[i].Secret, lookup); err != nil {
			return err
		}
	}
	if c.SignIn != nil && c.SignIn.OIDC != nil {
		if err := expandOption("sign_in client_secret", &c.SignIn.OIDC.ClientSecret, lookup); err != nil {
			return err
		}
	}
	return c.expandPeople(lookup)
}

func expandOption(option string, text *string, lookup func(string) (string, error)) (err error) {
	*text, err = ExpandSecrets(*text, lookup)
	return at(option, err)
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
