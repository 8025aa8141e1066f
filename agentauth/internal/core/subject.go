package core

import (
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// subject is someone as one provider names them. A sub is unique only within its tenant.
type subject struct {
	*storage.Subject
	key string
}

func (t *txn) subject(issuer, tenant, sub string) subject {
	key := compoundKey(issuer, sub)
	if tenant != "" {
		key = compoundKey(issuer, sub, tenant)
	}
	return subject{getOrZero(t, storage.Subjects, key), key}
}

// saveSubject keeps a subject that has no delegation only until every ID-JAG
// from before its revocation has expired.
func (t *txn) saveSubject(s subject, registrationID string) {
	if s.RegistrationID, s.DropAt = registrationID, 0; registrationID == "" {
		s.DropAt = t.at.Add(2 * tokens.MaxLifetime)
	}
	put(t, storage.Subjects, s.key, s.Subject)
}

func (t *txn) noteRevocation(revocation *tokens.Revocation) {
	issuer, sub, at := revocation.Provider.Issuer, revocation.Subject, storage.At(revocation.IssuedAt)
	named := t.subject(issuer, revocation.Tenant, sub)
	named.RevokedAt = max(named.RevokedAt, at)
	t.saveSubject(named, named.RegistrationID)
	if revocation.Tenant != "" {
		bare := t.subject(issuer, "", sub)
		bare.TenantRevokedAt = max(bare.TenantRevokedAt, at)
		t.saveSubject(bare, bare.RegistrationID)
	}
}

// revokedAt returns the time of the latest revocation that covers an ID-JAG.
// Where either side names no tenant, it could be any.
func (t *txn) revokedAt(s subject, id *tokens.Identity) storage.Instant {
	if id.Tenant == "" {
		return max(s.RevokedAt, s.TenantRevokedAt)
	}
	return max(s.RevokedAt, t.subject(id.Provider.Issuer, "", id.Subject).RevokedAt)
}

// tenantsOf returns the delegations of a sub in every tenant.
func (t *txn) tenantsOf(issuer, sub string) (delegations []*storage.Registration) {
	for _, id := range findAll(t, storage.TenantsBySubject, sub) {
		if reg := t.registration(id); reg != nil && reg.Issuer == issuer {
			delegations = append(delegations, reg)
		}
	}
	return delegations
}

// delegationOf returns the registration of an ID-JAG's subject, or nil. One
// that was stored with no tenant passes to the first that vouches for its user.
func (t *txn) delegationOf(s subject, id *tokens.Identity) *storage.Registration {
	if reg := t.registration(s.RegistrationID); reg != nil || id.Tenant == "" {
		return reg
	}
	bare := t.subject(id.Provider.Issuer, "", id.Subject)
	reg := t.registration(bare.RegistrationID)
	if reg == nil || !t.isAbout(reg, id) {
		return nil
	}
	reg.Tenant = id.Tenant
	t.saveSubject(bare, "")
	return reg
}

func (t *txn) isAbout(reg *storage.Registration, id *tokens.Identity) bool {
	if reg.Email != "" {
		return reg.Email == id.Email
	}
	return id.Phone != "" && getOrZero(t, storage.Users, reg.UserID).Phone == id.Phone
}

// mayBeRestricted reports whether a delegation that is blocked, or held to a
// consent, might be this same subject: one side names a tenant and the other does not.
func (t *txn) mayBeRestricted(id *tokens.Identity) bool {
	if id.Tenant != "" {
		reg := t.registration(t.subject(id.Provider.Issuer, "", id.Subject).RegistrationID)
		return reg != nil && reg.Blocked
	}
	return slices.ContainsFunc(t.tenantsOf(id.Provider.Issuer, id.Subject), func(reg *storage.Registration) bool {
		return (reg.Blocked || t.consent(reg) != nil) && t.isAbout(reg, id)
	})
}
