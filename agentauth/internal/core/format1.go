package core

import "github.com/caddy-agent-auth/caddy-agent-auth/storage"

// Records of format 1 stay as they were written. This file reads them as what
// they would be today, so that no other needs to know of them.

// claim returns a registration's claim, or nil.
func (t *txn) claim(registrationID string) *storage.Claim {
	claim := get(t, storage.Claims, registrationID)
	switch {
	case claim == nil || claim.Ceremonies != nil:
	case claim.Channel == storage.ByMail:
		claim.Ceremonies = []storage.Ceremony{storage.MailedCode}
	default:
		claim.Ceremonies = []storage.Ceremony{storage.TypedCode, storage.ReadBack}
	}
	return claim
}

// ticketCeremony returns the ceremony that a page's token is for.
func ticketCeremony(ticket *storage.Secret, claim *storage.Claim) storage.Ceremony {
	switch {
	case ticket.Ceremony != "":
		return ticket.Ceremony
	case claim.Channel == storage.ByMail:
		return storage.MailedCode
	case ticket.ShowsCode:
		return storage.ReadBack
	}
	return storage.TypedCode
}
