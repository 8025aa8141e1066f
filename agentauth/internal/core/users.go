package core

import (
	"cmp"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// person is someone whom the policies admit.
type person struct {
	email, phone string
	spelling     string             // email as it was given, if that differs
	user         *storage.User      // nil until an agent has acted for them
	account      *directory.Account // nil unless the directory lists them
}

// gainsAddress reports whether a user was known only by phone until now.
func (p person) gainsAddress() bool { return p.user != nil && p.user.Email == "" && p.email != "" }

// resolve finds who an ID-JAG speaks for: the linked user, else the holder of
// the verified address, else the holder of the verified phone number.
func (t *txn) resolve(reg *storage.Registration, id *tokens.Identity) (person, error) {
	byEmail := t.userBy(storage.UsersByEmail, id.Email)
	who := person{email: id.Email, phone: id.Phone, user: cmp.Or(get(t, storage.Users, reg.UserID), byEmail)}
	if who.user == nil {
		if id.Email == "" && id.Phone == "" {
			return person{}, refuse(NoContact, "%s", id.NoContact)
		}
		// A phone never overrides an address. And a user who has none cannot be
		// asked, so only a trusted provider may say that an address is theirs.
		byPhone := t.userBy(storage.UsersByPhone, id.Phone)
		if id.Email == "" || byPhone != nil && byPhone.Email == "" && id.Provider.FirstLink == config.FirstLinkTrust {
			who.user = byPhone
		}
	}
	if who.user != nil && (who.user.Email != "" || byEmail != nil) {
		who.email = who.user.Email
	}
	if who.email == id.Email {
		who.spelling = id.Spelling
	}
	return t.admitPerson(who, reg.Issuer)
}

// approver is the person who approves a claim's attempt.
func (t *txn) approver(c ceremony) (person, error) {
	email := c.claim.Attempt.Email
	who := person{email: email, spelling: c.claim.Attempt.Spelling, phone: c.claim.Phone, user: t.userBy(storage.UsersByEmail, email)}
	if linked := get(t, storage.Users, c.reg.UserID); who.user == nil && linked != nil && linked.Email == "" {
		who.user = linked
	}
	return t.admitPerson(who, c.reg.Issuer)
}

func (t *txn) admitPerson(who person, issuer string) (_ person, err error) {
	if who.account, err = t.account(who.email, who.spelling); err != nil {
		return person{}, err
	}
	return who, t.admit(who.email, issuer, who.account)
}

// link makes reg act for a person. The caller saves it.
func (t *txn) link(reg *storage.Registration, who person) {
	user := who.user
	if user == nil || who.gainsAddress() {
		user = t.saveUser(reg, who)
	}
	reg.Status = storage.StatusClaimed
	if reg.Flow == storage.FlowProvider {
		reg.Status = storage.StatusVerified
	}
	reg.UserID, reg.Email, reg.Blocked = user.ID, user.Email, false
	reg.Epoch, reg.LinkedAt, reg.ExpiresAt, reg.DropAt = t.site.Epoch, t.at, 0, 0
}

// saveUser stores a person who is new, or whose address is.
func (t *txn) saveUser(reg *storage.Registration, who person) *storage.User {
	user := cmp.Or(who.user, &storage.User{ID: newID(userPrefix, t.at), CreatedAt: t.at})
	if user.Email = who.email; who.account != nil {
		user.DirectoryID, user.Spelling = who.account.ID, who.account.Spelling
	}
	if who.user != nil {
		t.spreadAddress(user, reg)
		put(t, storage.Users, user.ID, user)
		return user
	}
	if t.userBy(storage.UsersByPhone, who.phone) == nil {
		user.Phone = who.phone
	}
	insert(t, storage.Users, user.ID, user)
	return user
}

// spreadAddress gives a user's new address to their other delegations. Those of
// a provider that is not trusted with any account must pass first_link again.
func (t *txn) spreadAddress(user *storage.User, from *storage.Registration) {
	t.changed(user.ID)
	// An earlier release filed a delegation under the address that its step-up named.
	for _, id := range slices.Concat(findAll(t, storage.RegistrationsByOwner, user.ID), findAll(t, storage.RegistrationsByOwner, user.Email)) {
		reg := t.registration(id)
		if reg == nil || reg.UserID != user.ID || id == from.ID {
			continue
		}
		if provider := t.cfg.Provider(reg.Issuer); provider != nil && provider.FirstLink == config.FirstLinkTrust {
			reg.Email = user.Email
			t.save(reg)
		} else {
			t.unlink(reg, byProvider)
		}
	}
}

// unlink revokes a registration, and forgets for whom it acted.
func (t *txn) unlink(reg *storage.Registration, by string) {
	t.revoke(reg, by)
	reg.UserID = ""
	t.saveEnded(reg)
	remove(t, storage.Consents, reg.ID)
}

func (t *txn) userBy(index *storage.Index[storage.User], value string) *storage.User {
	if value == "" {
		return nil
	}
	for _, id := range find(t, index, value, "", 1) {
		return get(t, storage.Users, id)
	}
	return nil
}

// owner turns an operator's address or user id into a [storage.Registration.Owner].
func (t *txn) owner(user string) (string, error) {
	switch {
	case user == "":
		return "", nil
	case strings.HasPrefix(user, userPrefix) && !strings.Contains(user, "@"):
		if found := get(t, storage.Users, user); found != nil && found.Email != "" {
			return found.Email, nil
		}
		return user, nil
	}
	return normalize(user)
}

func normalize(email string) (string, error) {
	email, err := address.Normalize(email)
	if err != nil {
		return "", refuse(InvalidEmail, "The email address cannot be used: %v.", err)
	}
	return email, nil
}
