package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/mail"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding/htmlindex"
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
	case s.OAuth2 != nil && (s.Username == "" || s.Password != ""):
		return at("oauth2", errors.New("it needs username, the mailbox to log in as, and takes the place of password"))
	case s.Username != "" && s.Password == "" && s.OAuth2 == nil:
		return at("username", errors.New("it has no password; add one, or oauth2, or remove it"))
	case s.Username == "" && s.Password != "":
		return at("password", errors.New("it has no username; add one, or remove it"))
	}
	return cmp.Or(
		at("from", checkSender(s.From)),
		at("username", CheckSecrets(s.Username)),
		at("password", CheckSecrets(s.Password)),
		at("oauth2", s.OAuth2.check()),
	)
}

func (o *SMTPOAuth2) check() error {
	switch {
	case o == nil:
		return nil
	case o.ClientID == "" || o.ClientSecret == "":
		return errors.New("it needs a client id and a secret")
	}
	return cmp.Or(checkSecureURL(o.TokenURL), CheckSecrets(o.ClientID), CheckSecrets(o.ClientSecret), checkText(o.Scope, maxTextLength))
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
		return cmp.Or(
			checkFileName(u.File),
			at("email_column", checkText(u.EmailColumn, maxNameLength)),
			at("id_column", checkText(u.IDColumn, maxNameLength)),
			at("encoding", checkEncoding(u.Encoding)),
			at("active", u.Active.check()),
		)
	case *u != Users{HTTP: u.HTTP}:
		return errors.New("email_column, id_column, encoding and active describe a file; http has fields, and an active of its own")
	}
	return cmp.Or(
		checkUsersURL(u.HTTP.URL),
		at("header", checkNamed(u.HTTP.Headers, headerName, checkUsersHeader)),
		at("field", checkNamed(u.HTTP.Fields, func(f Field) string { return f.Attribute }, Field.check)),
		at("field", checkNamed(u.HTTP.Fields, func(f Field) string { return f.Attribute }, u.HTTP.checkStars)),
		at("active", u.HTTP.checkActive()),
		at("recheck", checkDuration(u.HTTP.Recheck)),
	)
}

func checkEncoding(label string) error {
	encoding, err := htmlindex.Get(label)
	// These two labels stand for no text at all.
	if name, _ := htmlindex.Name(encoding); label != "" && (err != nil || name == "replacement" || name == "x-user-defined") {
		return fmt.Errorf("%q is not an encoding that can be read; write a WHATWG label, like windows-1251, gbk, shift_jis or euc-kr", label)
	}
	return nil
}

func (a *Active) check() error {
	switch {
	case a == nil:
		return nil
	case strings.TrimSpace(a.Name) == "" || len(a.Values) == 0:
		return errors.New("it needs a name and at least one value, as in: active status enabled")
	}
	return cmp.Or(checkText(a.Name, maxNameLength), checkText(strings.Join(a.Values, " "), maxTextLength))
}

func (u *UsersHTTP) checkActive() error {
	if err := u.Active.check(); err != nil || u.Active == nil {
		return err
	}
	if !slices.ContainsFunc(u.Fields, func(f Field) bool { return f.Attribute == u.Active.Name }) {
		return fmt.Errorf("no field takes the attribute %q from the answers; add one", u.Active.Name)
	}
	return nil
}

// checkStars accepts a * only where the email field has one too, which is what
// chooses the element.
func (u *UsersHTTP) checkStars(f Field) error {
	last := strings.LastIndex("."+f.Path+".", ".*.")
	chooses := func(other Field) bool {
		return strings.EqualFold(other.Attribute, "email") && strings.HasPrefix(other.Path+".", f.Path[:last+1]+".")
	}
	if last >= 0 && !slices.ContainsFunc(u.Fields, chooses) {
		return fmt.Errorf("* stands for the element that has the address; add a field email whose path begins with %s", f.Path[:last+1])
	}
	return nil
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
