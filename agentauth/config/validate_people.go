package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/mail"
	"regexp"
	"slices"
	"strings"
)

var attributePattern = regexp.MustCompile(`^[\w-]{1,64}$`)

func (c *Config) checkPeople() error {
	return cmp.Or(
		at("mail", c.Mail.check()),
		at("email_domains", checkWords(c.EmailDomains, checkDomain)),
		at("users", c.Users.check()),
		at("unknown_users", c.checkUnknownUsers()),
		at("sign_in", c.SignIn.check()),
	)
}

func (m *Mail) check() error {
	switch {
	case m == nil:
		return nil
	case (m.SMTP == nil) == (m.Dir == ""):
		return errors.New("set exactly one of smtp and dir")
	case m.SMTP != nil:
		return m.SMTP.check()
	default:
		return checkFileName(m.Dir)
	}
}

func (s *SMTP) check() error {
	u, err := parseURL(s.URL, "smtp", "smtps")
	switch {
	case err != nil:
		return err
	case u.User != nil:
		return errors.New("the URL holds a login; move it to username and password")
	case !isOrigin(s.URL, u):
		return errors.New("the URL holds more than a host and a port; write it like smtp://mail.example.com:587")
	case s.Plaintext && u.Scheme == "smtps":
		return at("plaintext", errors.New("smtps:// always uses TLS; write smtp://, or remove plaintext"))
	case s.Username != "" && s.Password == "":
		return at("username", errors.New("it has no password; add one, or remove it"))
	case s.Username == "" && s.Password != "":
		return at("password", errors.New("it has no username; add one, or remove it"))
	}
	return cmp.Or(
		at("from", checkSender(s.From)),
		at("username", CheckSecrets(s.Username)),
		at("password", CheckSecrets(s.Password)),
	)
}

func checkSender(from string) error {
	if err := checkText(from, maxTextLength); err != nil {
		return err
	}
	if _, err := mail.ParseAddress(from); err != nil {
		return fmt.Errorf(`%q is not a sender; write it like agents@example.com or "Example <agents@example.com>"`, from)
	}
	return nil
}

func (u *Users) check() error {
	switch {
	case u == nil:
		return nil
	case (u.HTTP == nil) == (u.File == ""):
		return errors.New("set exactly one of file and http")
	case u.HTTP == nil:
		return checkFileName(u.File)
	}
	return cmp.Or(
		checkUsersURL(u.HTTP.URL),
		at("header", checkNamed(u.HTTP.Headers, headerName, checkUsersHeader)),
		at("field", checkNamed(u.HTTP.Fields, func(f Field) string { return f.Attribute }, Field.check)),
		at("recheck", checkDuration(u.HTTP.Recheck)),
	)
}

func checkUsersURL(text string) error {
	var hasSecret bool
	url, err := ExpandSecrets(text, func(string) (string, error) {
		hasSecret = true
		return "secret", nil
	})
	// A secret may be any part of the URL, so Expand checks its form.
	if err != nil || hasSecret && strings.Contains(url, emailSlot) {
		return err
	}
	return checkURLWithSlot(url, emailSlot)
}

func checkUsersHeader(h Header) error {
	if strings.Contains(h.Value, emailSlot) {
		return errors.New("{email} is only replaced in the URL; move it there")
	}
	return cmp.Or(checkHeaderName(h.Name), checkHeaderValue(h.Value), CheckSecrets(h.Value))
}

func (f Field) check() error {
	if !attributePattern.MatchString(f.Attribute) {
		return errors.New("write the attribute's name with 1 to 64 letters, digits, _ and -")
	}
	return checkJSONPath(f.Path)
}

func checkJSONPath(path string) error {
	if slices.Contains(strings.Split(path, "."), "") || strings.HasPrefix(path, "$.") || strings.ContainsAny(path, "[]") {
		return fmt.Errorf("%q is not a path into JSON; join member names and array indexes with dots, like users.0.email", path)
	}
	return checkText(path, maxWordBytes)
}

func (c *Config) checkUnknownUsers() error {
	if c.UnknownUsers == RejectUnknownUsers && c.Users == nil {
		return errors.New("without users nobody is known, so reject would turn everyone away; add users file <csv> or users http <url>, or limit people with email_domains")
	}
	return oneOf(CreateUnknownUsers, RejectUnknownUsers)(c.UnknownUsers)
}
