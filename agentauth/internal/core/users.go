package core

import (
	"context"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// person is someone whom the policies admit.
type person struct {
	email, phone string
	user         *storage.User      // nil until an agent has acted for them
	account      *directory.Account // nil unless the directory lists them
}

// resolve finds who an ID-JAG speaks for: the linked user, else the holder of
// the verified address, else the holder of the verified phone number.
func (t *txn) resolve(reg *storage.Registration, id *tokens.Identity) (person, error) {
	who := person{email: id.Email, phone: id.Phone, user: get(t, storage.Users, reg.UserID)}
	if who.user == nil {
		who.user = t.userBy(storage.UsersByEmail, id.Email)
	}
	if who.user == nil {
		account, err := t.account(id.Email)
		if err != nil {
			return person{}, err
		}
		if account == nil {
			who.user = t.userBy(storage.UsersByPhone, id.Phone)
		}
	}
	if who.user != nil {
		who.email = who.user.Email
	}
	return t.admitPerson(who, reg.Issuer)
}

// approver is the person who approves a claim's attempt.
func (t *txn) approver(c ceremony) (person, error) {
	email := c.claim.Attempt.Email
	return t.admitPerson(person{email: email, phone: c.claim.Phone, user: t.userBy(storage.UsersByEmail, email)}, c.reg.Issuer)
}

func (t *txn) admitPerson(who person, issuer string) (_ person, err error) {
	if who.account, err = t.account(who.email); err != nil {
		return person{}, err
	}
	return who, t.admit(who.email, issuer, who.account)
}

// link makes reg act for a person. The caller saves it.
func (t *txn) link(reg *storage.Registration, who person) {
	user := who.user
	if user == nil {
		user = &storage.User{ID: newID(userPrefix, t.at), Email: who.email, CreatedAt: t.at}
		if t.userBy(storage.UsersByPhone, who.phone) == nil {
			user.Phone = who.phone
		}
		if who.account != nil {
			user.DirectoryID = who.account.ID
		}
		put(t, storage.Users, user.ID, user)
	}
	reg.Status = storage.StatusClaimed
	if reg.Flow == storage.FlowProvider {
		reg.Status = storage.StatusVerified
	}
	reg.UserID, reg.Email, reg.Blocked = user.ID, user.Email, false
	reg.Epoch, reg.LinkedAt, reg.ExpiresAt, reg.DropAt = t.site.Epoch, t.at, 0, 0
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

// needAccount aborts a transaction that wants to know an address's account.
type needAccount struct{ email string }

func (needAccount) Error() string { return "the directory has not been asked yet" }

// account returns the directory's account for an address, or nil. Asking may
// mean a network call, which must not hold up the store's other writers: so the
// first time, the step is aborted, and [Core.update] asks and runs it again.
func (t *txn) account(email string) (*directory.Account, error) {
	account, asked := t.accounts[email]
	if asked || t.directory == nil || email == "" {
		return account, nil
	}
	return nil, needAccount{email}
}

func (c *Core) fetchAccount(ctx context.Context, accounts map[string]*directory.Account, email string) (map[string]*directory.Account, error) {
	account, err := c.Account(ctx, email)
	if err != nil {
		return nil, err
	}
	if accounts == nil {
		accounts = map[string]*directory.Account{}
	}
	accounts[email], err = c.Reconcile(ctx, email, account)
	return accounts, err
}

// Account returns the directory's account for an address, or nil.
func (c *Core) Account(ctx context.Context, email string) (*directory.Account, error) {
	if c.directory == nil || email == "" {
		return nil, nil
	}
	account, err := c.directory.Lookup(ctx, email)
	if err != nil {
		return nil, directoryOutage(err)
	}
	return account, nil
}

func directoryOutage(err error) error { return &Outage{Of: "the user directory", Err: err} }
