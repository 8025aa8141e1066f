package core

import "github.com/caddy-agent-auth/caddy-agent-auth/storage"

// giveConsent makes reg act for a person, on their terms.
func (t *txn) giveConsent(reg *storage.Registration, who person, terms storage.Terms) {
	t.link(reg, who)
	reg.Scopes = terms.Scopes
	t.save(reg)
	t.changed(reg.ID)
	put(t, storage.Consents, reg.ID, &storage.Consent{UserID: reg.UserID, GivenAt: t.at, Terms: terms})
	t.record(EventClaimConfirmed, reg)
}
