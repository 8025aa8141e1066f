package core

import (
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Choice is a person's answer to a request that they approve.
type Choice struct {
	Scopes []string
	// Lifetime is zero for as long as they do not revoke it.
	Lifetime time.Duration
}

// Wish returns the declared scopes among those that an agent names, or nil if
// it names none: clients send scopes of other services unasked.
func (c *Core) Wish(names []string) (scopes []string) {
	for _, scope := range c.cfg.DescribeScopes(names) {
		scopes = append(scopes, scope.Name)
	}
	return scopes
}

// grantOf returns the most that the configuration gives an agent with a user.
func (c *Core) grantOf(issuer string) []string {
	if provider := c.cfg.Provider(issuer); provider != nil {
		return provider.Grant
	}
	return c.cfg.Grant
}

// offered returns the scopes that a person is asked for.
func (c *Core) offered(open ceremony) []string {
	return intersect(open.claim.Scopes, c.grantOf(open.reg.Issuer))
}

// termsOf cuts a choice down to what was offered.
func (t *txn) termsOf(c ceremony, choice Choice) (storage.Terms, error) {
	terms := storage.Terms{Scopes: intersect(t.offered(c), choice.Scopes)}
	if len(terms.Scopes) == 0 {
		return terms, refuse(NothingChosen, "Tick at least one permission, or refuse.")
	}
	if usable := c.claim.TokenScopes; usable != nil && len(intersect(terms.Scopes, usable)) == 0 {
		return terms, refuse(NothingChosen, "The agent could use none of those now. Tick %s too, or refuse.", strings.Join(usable, " or "))
	}
	if choice.Lifetime > 0 {
		terms.EndsAt = t.at.Add(choice.Lifetime)
	}
	return terms, nil
}

// giveConsent makes reg act for a person, on their terms.
func (t *txn) giveConsent(reg *storage.Registration, who person, terms storage.Terms) {
	t.link(reg, who)
	reg.Scopes, reg.ExpiresAt = terms.Scopes, terms.EndsAt
	reg.Vouched, reg.ByPhone = false, false
	t.save(reg)
	t.changed(reg.ID)
	put(t, storage.Consents, reg.ID, &storage.Consent{UserID: reg.UserID, GivenAt: t.at, Terms: terms, Agent: reg.Agent})
	noteTerms(t.record(EventClaimConfirmed, reg), terms)
}

// consent returns what reg's person approved, or nil if nobody did.
func (t *txn) consent(reg *storage.Registration) *storage.Consent {
	if reg.UserID == "" || reg.Vouched {
		return nil
	}
	if consent := get(t, storage.Consents, reg.ID); consent != nil {
		return consent
	}
	return t.impliedConsent(reg)
}

func (t *txn) lapsed(consent *storage.Consent) bool {
	return consent != nil && consent.Terms.EndsAt.Passed(t.at)
}

// within cuts an order down to a consent, which may be nil. Its end needs no
// cut: no credential outlasts its registration.
func (o order) within(consent *storage.Consent) (_ order, err error) {
	if consent == nil {
		return o, nil
	}
	if o.scopes != nil {
		if o.scopes, err = narrow(consent.Terms.Scopes, o.scopes); err != nil {
			return o, err
		}
	}
	if bound := consent.Terms.Resource; bound != "" {
		o.resources, err = confine([]string{bound}, o.resources)
	}
	return o, err
}

func noteTerms(event *storage.Event, terms storage.Terms) {
	event.Scope, event.Resource, event.EndsAt = strings.Join(terms.Scopes, " "), terms.Resource, terms.EndsAt
}
