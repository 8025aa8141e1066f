package config

import (
	"cmp"
	"errors"
	"strings"
)

func (s *SignIn) check() error {
	if s == nil {
		return nil
	}
	if s.OIDC == nil {
		return s.checkApp()
	}
	if *s != (SignIn{OIDC: s.OIDC}) {
		return errors.New("it names both oidc and the application's login; keep one")
	}
	return s.OIDC.check()
}

func (o *OIDC) check() error {
	if err := checkSecureURL(o.Issuer); err != nil {
		return err
	}
	switch {
	case strings.ContainsAny(o.Issuer, "?#") || strings.Contains(o.Issuer, "/.well-known/"):
		return errors.New("an issuer has no query, fragment or /.well-known/ path; write the iss of the provider's ID tokens")
	case o.ClientID == "":
		return at("client_id", errors.New("it is required; register the gateway at the provider, and add: client_id <id>"))
	}
	return cmp.Or(
		at("client_id", checkWord(o.ClientID)),
		at("client_secret", CheckSecrets(o.ClientSecret)),
		at("email_claim", checkEmailClaim(o.EmailClaim, o.TrustEmail)),
	)
}

func (s *SignIn) checkApp() error {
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
