package core

import (
	"cmp"
	"context"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// needAccount aborts a transaction that wants to know an address's account.
type needAccount struct{ email, spelling string }

func (needAccount) Error() string { return "the directory has not been asked yet" }

// account returns the directory's account for an address, or nil. Asking may
// mean a network call, which must not hold up the store's other writers: so the
// first time, the step is aborted, and [Core.update] asks and runs it again.
func (t *txn) account(email, spelling string) (*directory.Account, error) {
	account, asked := t.accounts[email]
	if asked || t.directory == nil || email == "" {
		return account, nil
	}
	return nil, needAccount{email, spelling}
}

// fetchAccount asks by the spelling that has found the user before, or else by
// the one at hand.
func (c *Core) fetchAccount(ctx context.Context, accounts map[string]*directory.Account, need needAccount) (map[string]*directory.Account, error) {
	var known string
	err := c.view(ctx, func(t *txn) error {
		if user := t.userBy(storage.UsersByEmail, need.email); user != nil {
			known = user.Spelling
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	given := cmp.Or(known, need.spelling, need.email)
	account, err := c.Account(ctx, given)
	if err != nil {
		return nil, err
	}
	if accounts == nil {
		accounts = map[string]*directory.Account{}
	}
	accounts[need.email], err = c.Reconcile(ctx, given, account)
	return accounts, err
}

// Account returns the directory's account for an address, or nil. For a
// credential, the address is [Facts.DirectoryAddress].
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
