package config

import (
	"cmp"
	"errors"
	"strings"

	"golang.org/x/net/http/httpguts"
)

func (c *Config) expandPeople(lookup func(string) (string, error)) error {
	if c.Mail != nil && c.Mail.SMTP != nil {
		if err := c.Mail.SMTP.expand(lookup); err != nil {
			return at("mail", err)
		}
	}
	if c.Users != nil && c.Users.HTTP != nil {
		return at("users", c.Users.HTTP.expand(lookup))
	}
	return nil
}

func (s *SMTP) expand(lookup func(string) (string, error)) error {
	err := cmp.Or(expandOption("username", &s.Username, lookup), expandOption("password", &s.Password, lookup))
	if err != nil || s.OAuth2 == nil {
		return err
	}
	return cmp.Or(expandOption("oauth2", &s.OAuth2.ClientID, lookup), expandOption("oauth2", &s.OAuth2.ClientSecret, lookup))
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
