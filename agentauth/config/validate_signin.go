package config

import (
	"cmp"
	"errors"
)

func (s *SignIn) check() error {
	if s == nil {
		return nil
	}
	if _, err := parseWebURL(s.URL); err != nil {
		return err
	}
	switch {
	case (s.EmailField == "") == (s.EmailHeader == ""):
		return errors.New("say where the answer holds the address, by exactly one of email_field <json.path> and email_header <name>")
	case s.LoginURL == "":
		return at("login_url", errors.New("it is required; add where a browser signs in, like: login_url /login?next={return_to}"))
	}
	err := at("login_url", checkURLWithSlot(s.LoginURL, returnToSlot))
	if s.EmailField != "" {
		return cmp.Or(err, at("email_field", checkJSONPath(s.EmailField)))
	}
	return cmp.Or(err, at("email_header", checkHeaderName(s.EmailHeader)))
}
