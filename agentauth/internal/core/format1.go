package core

import (
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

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

// impliedConsent returns the consent of a registration that was linked before
// there were any: the scopes that it holds, with no end.
func (t *txn) impliedConsent(reg *storage.Registration) *storage.Consent {
	if reg.Flow == storage.FlowProvider && !t.mayHaveBeenApproved(reg) {
		return nil
	}
	return &storage.Consent{UserID: reg.UserID, GivenAt: reg.LinkedAt, Terms: storage.Terms{Scopes: reg.Scopes}}
}

// mayHaveBeenApproved tells a delegation that its owner approved by its claim.
// A revocation removed that, and then only a trusted provider's surely was not.
func (t *txn) mayHaveBeenApproved(reg *storage.Registration) bool {
	state := getOrZero(t, storage.Claims, reg.ID).State
	provider := t.cfg.Provider(reg.Issuer)
	trusted := provider != nil && provider.FirstLink == config.FirstLinkTrust
	return state == storage.ClaimApproved || state == storage.ClaimCompleted || reg.Generation > 0 && !trusted
}

// settleConsent writes down a delegation's implied consent, or that it has
// none, before a step changes what that is told by. The caller saves reg.
func (t *txn) settleConsent(reg *storage.Registration) {
	if reg.Flow != storage.FlowProvider || reg.UserID == "" || reg.Vouched || get(t, storage.Consents, reg.ID) != nil {
		return
	}
	if consent := t.impliedConsent(reg); consent != nil {
		put(t, storage.Consents, reg.ID, consent)
	} else {
		reg.Vouched = true
	}
}

// sweepUpgrade reviews a batch of the claimed registrations that may have no
// time for it, and returns how many.
func (t *txn) sweepUpgrade() int {
	if t.site.Upgraded {
		return 0
	}
	ids := find(t, storage.RegistrationsByStatus, string(storage.StatusClaimed), t.site.UpgradeCursor, batchSize)
	for _, id := range ids {
		if reg := t.registration(id); reg != nil && reg.Status == storage.StatusClaimed && reg.ReviewAt == 0 {
			t.review(reg)
		}
	}
	if len(ids) == 0 && t.site.UpgradeCursor == "" {
		return 0 // a restore may yet bring some
	}
	if t.site.Upgraded, t.site.UpgradeCursor = len(ids) < batchSize, ""; !t.site.Upgraded {
		t.site.UpgradeCursor = ids[batchSize-1]
	}
	put(t, storage.Sites, storage.Only, t.site)
	return len(ids)
}
