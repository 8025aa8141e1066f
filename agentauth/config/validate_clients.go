package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

var schemePattern = regexp.MustCompile(`^[a-z][a-z0-9+.-]*:$`)

func (a *AuthorizationCode) check() error {
	if a == nil {
		return nil
	}
	return at("redirect_hosts", checkWords(a.RedirectHosts, checkRedirectHost))
}

func checkRedirectHost(host string) error {
	if schemePattern.MatchString(host) {
		if _, err := protocol.ParseRedirect(host + "/"); err != nil {
			return errors.New("this is not a private scheme; write an application's own, like editor:, or a host")
		}
	} else if _, err := netip.ParseAddr(host); err != nil && !address.IsDomain(host) {
		return errors.New("write a private scheme like editor: or a host like app.example.com, with no scheme, port, comma or wildcard")
	}
	return checkWord(host)
}

func (c Client) check() error {
	if c.Secret == "" && len(c.Redirects()) == 0 {
		return errors.New("the secret is empty; give one, like {env.CLIENT_SECRET}, or a block with redirect_uri <uri...>")
	}
	return cmp.Or(
		checkWord(c.ID),
		CheckSecrets(c.Secret),
		at("name", checkText(c.Name, maxNameLength)),
		at("redirect_uri", checkWords(c.Redirects(), checkRedirect)),
	)
}

func checkRedirect(uri string) error {
	if err := checkNoPlaceholder(uri); err != nil {
		return err
	}
	if _, err := protocol.ParseRedirect(uri); err != nil {
		return fmt.Errorf("the URI %w; write it like https://app.example.com/callback, http://127.0.0.1/callback or editor://callback", err)
	}
	return nil
}

// checkClientsWork makes sure that each client has a flow to use.
func (c *Config) checkClientsWork() error {
	for _, client := range c.Clients {
		if err := c.checkClientWorks(client); err != nil {
			return at("client "+client.ID, err)
		}
	}
	if c.AuthorizationCode != nil && !c.CanSignIn() {
		return at("authorization_code", errors.New("a person approves these clients, and there is no way to reach one; add sign_in, mail smtp <url>, or mail dir <path> for a trial"))
	}
	return nil
}

func (c *Config) checkClientWorks(client Client) error {
	switch redirects := len(client.Redirects()) > 0; {
	case redirects && c.AuthorizationCode == nil:
		return at("redirect_uri", errors.New("it is for the authorization-code flow, which is off; add authorization_code"))
	case redirects:
		return nil
	case len(c.Providers) == 0:
		return errors.New("a client presents a provider's ID-JAGs, and there is no provider; add provider <issuer>, or a redirect_uri for the authorization-code flow")
	case !c.Speaks(DialectIDJAG):
		return errors.New("clients use the id-jag dialect, which is off; add id-jag to dialects")
	}
	return nil
}
