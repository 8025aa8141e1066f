package config

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
)

const firstLinkChoices = `say what happens when this provider first speaks for a user, by one of:
	first_link trust             link at once; the provider can then act as any of your users
	first_link confirm_existing  the owner must approve if the gateway or its users directory knows the account
	first_link confirm_all       the owner must always approve
The last two need mail or sign_in`

// checkFlows checks each flow by itself.
func (c *Config) checkFlows() error {
	return cmp.Or(
		at("anonymous", c.checkAnonymous()),
		at("provider", checkNamed(c.Providers, func(p Provider) string { return p.Issuer }, c.checkProvider)),
		at("authorization_code", c.AuthorizationCode.check()),
		at("client", checkNamed(c.Clients, func(client Client) string { return client.ID }, Client.check)),
	)
}

func (c *Config) checkAnonymous() error {
	if c.Anonymous == nil {
		return nil
	}
	if len(c.Anonymous.Scopes) == 0 {
		return errors.New("it names no scope; list what an agent may do until it is claimed, like: anonymous api.read")
	}
	return checkWords(c.Anonymous.Scopes, c.checkDeclared)
}

func (c *Config) checkProvider(p Provider) error {
	err := cmp.Or(
		c.checkIssuer(p.Issuer),
		at("first_link", p.FirstLink.check()),
		at("name", checkName(p.Name, p.Issuer)),
		at("client_ids", checkWords(p.ClientIDs, checkListedWord)),
		at("email_domains", c.checkProviderDomains(p.EmailDomains)),
		at("email_claim", checkEmailClaim(p.EmailClaim, p.TrustEmail)),
		at("grant", checkWords(p.Grant, c.checkDeclared)),
		at("require_amr", checkWords(p.RequireAMR, checkListedWord)),
	)
	if p.JWKSURL != "" {
		err = cmp.Or(err, at("jwks_url", checkSecureURL(p.JWKSURL)))
	}
	if p.MaxAuthAge != nil && *p.MaxAuthAge != 0 {
		err = cmp.Or(err, at("max_auth_age", checkDuration(Duration(*p.MaxAuthAge))))
	}
	return err
}

func (c *Config) checkIssuer(issuer string) error {
	if err := checkSecureURL(issuer); err != nil {
		return err
	}
	if strings.ContainsAny(issuer, "?#") {
		return errors.New("an issuer has no query or fragment; write the iss of the provider's ID-JAGs")
	}
	// The token endpoint tells our own assertions from ID-JAGs by their iss.
	if canonicalOrigin(issuer) == c.PublicURL {
		return errors.New("this is the site's own public_url; write the iss of the provider's ID-JAGs")
	}
	return nil
}

func checkEmailClaim(name string, trusted bool) error {
	switch {
	case name == "" || name == DefaultEmailClaim:
		return nil
	case !trusted:
		return errors.New("email_verified vouches only for email, so no address would count; add trust_email, if users cannot choose this claim's value")
	}
	return checkWord(name)
}

func (f FirstLink) check() error {
	switch f {
	case FirstLinkTrust, FirstLinkConfirmExisting, FirstLinkConfirmAll:
		return nil
	case "":
		return errors.New("it is required; " + firstLinkChoices)
	default:
		return errors.New("this is not a choice; " + firstLinkChoices)
	}
}

func (c *Config) checkProviderDomains(domains []string) error {
	err := checkWords(domains, checkDomain)
	admitted := func(domain string) bool {
		return address.InDomains("@"+address.NormalizeDomain(domain), c.EmailDomains)
	}
	if err == nil && len(domains) > 0 && len(c.EmailDomains) > 0 && !slices.ContainsFunc(domains, admitted) {
		return errors.New("the site's own email_domains holds none of these, so the provider could speak for nobody; add them there")
	}
	return err
}

// checkFlowsWork makes sure that there is a flow, and that each can be finished.
func (c *Config) checkFlowsWork() error {
	if err := c.checkClientsWork(); err != nil {
		return err
	}
	if c.Anonymous == nil && !c.VerifiedEmail && c.AuthorizationCode == nil && len(c.Providers) == 0 {
		return at("flows", errors.New("no flow is switched on, so no agent could register; add anonymous <scope...>, verified_email, authorization_code or provider <issuer>"))
	}
	var err error
	if c.Anonymous != nil {
		err = at("anonymous", c.checkCeremoniesWork())
	} else if c.RotateOnClaim {
		err = at("rotate_on_claim", errors.New("it only applies to anonymous keys; add anonymous <scope...>, or remove it"))
	}
	if c.VerifiedEmail {
		err = cmp.Or(err, at("verified_email", c.checkCeremoniesWork()))
	}
	for _, provider := range c.Providers {
		err = cmp.Or(err, at("provider "+provider.Issuer, c.checkProviderWorks(provider)))
	}
	return err
}

// checkCeremoniesWork is about the flows in which a person claims an agent.
func (c *Config) checkCeremoniesWork() error {
	switch {
	case !c.Speaks(DialectV01) && !c.SpeaksIdentity():
		return errors.New("no dialect that is on serves this flow; add v0.1, v0.6 or authkit to dialects")
	case !c.CanSignIn():
		return errors.New("a person claims these agents, and there is no way to reach one; add mail smtp <url>, or mail dir <path> for a trial")
	case !c.SpeaksIdentity() && c.Mail == nil:
		return errors.New("the v0.1 dialect reaches a person by mail, even with sign_in; add mail smtp <url>, or add v0.6 or authkit to dialects")
	}
	return nil
}

func (c *Config) checkProviderWorks(p Provider) error {
	switch {
	case !c.Speaks(DialectV01) && !c.TakesAssertions():
		return errors.New("only the id-jag dialect is on, and that needs a client; add client <id> <secret>, a client's document URL to client_ids, or another dialect")
	case p.FirstLink == FirstLinkTrust:
		return nil
	case !c.SpeaksIdentity():
		return at("first_link", errors.New("approval is asked for at /agent/identity, which is off; add v0.6 or authkit to dialects"))
	case !c.CanSignIn():
		return at("first_link", errors.New("the account's owner must approve, and there is no way to reach a person; add mail or sign_in"))
	}
	return nil
}
