package core

import (
	"cmp"
	"context"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Leaving the directory only suspends at first, so that a half-saved file
// destroys nothing.
const maxAbsence = 24 * time.Hour

// After this many, a roll call takes the directory to be down.
const maxFailuresInARow = 20

// Standing is what the store last noted of a user's place in the directory.
type Standing struct {
	DirectoryID string
	AwaySince   storage.Instant
	Spelling    string
}

func standingOf(user *storage.User) Standing {
	return Standing{user.DirectoryID, user.AwaySince, user.Spelling}
}

// Drifted reports whether [Core.Reconcile] has something to do.
func (c *Core) Drifted(noted Standing, account *directory.Account, now storage.Instant) bool {
	next, gone := c.nextStanding(noted, account, now)
	return gone || next != noted
}

// Gone reports whether [Core.Reconcile] would revoke the user's agents.
func (c *Core) Gone(noted Standing, account *directory.Account, now storage.Instant) bool {
	_, gone := c.nextStanding(noted, account, now)
	return gone
}

// nextStanding also reports whether the user is gone for good: away too long,
// or replaced by someone else with the same address.
func (c *Core) nextStanding(noted Standing, account *directory.Account, now storage.Instant) (next Standing, gone bool) {
	if c.directory == nil {
		return noted, false
	}
	gone = c.rejectsUnknown() && noted.AwaySince != 0 && noted.AwaySince.Add(maxAbsence).Passed(now)
	next = Standing{DirectoryID: noted.DirectoryID, Spelling: noted.Spelling}
	if account != nil {
		next.Spelling = account.Spelling
	}
	switch {
	case account == nil && c.rejectsUnknown():
		next.AwaySince = noted.AwaySince.Earliest(now)
	case account != nil && account.ID != "":
		gone = gone || noted.DirectoryID != "" && noted.DirectoryID != account.ID
		next.DirectoryID = account.ID
	}
	return next, gone
}

// Reconcile brings the store in line with the directory about an address, if
// the account that the caller saw suggests a need. It returns the account to go on with.
func (c *Core) Reconcile(ctx context.Context, given string, account *directory.Account) (*directory.Account, error) {
	drifted := func(t *txn) *storage.User {
		if user := t.userBy(storage.UsersByEmail, address.Canonical(given)); user != nil && c.Drifted(standingOf(user), account, t.at) {
			return user
		}
		return nil
	}
	var user *storage.User
	err := c.view(ctx, func(t *txn) error {
		user = drifted(t)
		return nil
	})
	if err != nil || user == nil {
		return account, err
	}
	// Another node may have noted something newer than this one has cached.
	if account, err = c.directory.Check(ctx, cmp.Or(user.Spelling, given)); err != nil {
		return nil, directoryOutage(err)
	}
	return account, c.update(ctx, Caller{}, func(t *txn) error {
		if user := drifted(t); user != nil {
			t.reconcile(user, account)
		}
		return nil
	})
}

func (t *txn) reconcile(user *storage.User, account *directory.Account) {
	next, gone := t.nextStanding(standingOf(user), account, t.at)
	t.changed(user.ID)
	if gone {
		t.retire(user)
		return
	}
	if next.AwaySince != user.AwaySince {
		name := EventUserSuspended
		if next.AwaySince == 0 {
			name = EventUserResumed
		}
		event := t.record(name, nil)
		event.UserID, event.Email = user.ID, user.Email
	}
	user.DirectoryID, user.AwaySince, user.Spelling = next.DirectoryID, next.AwaySince, next.Spelling
	put(t, storage.Users, user.ID, user)
}

// retire forgets a user, so that the address's next holder inherits neither
// their id, their agents nor their providers' links.
func (t *txn) retire(user *storage.User) {
	for _, id := range findAll(t, storage.RegistrationsByOwner, user.Email) {
		if reg := t.registration(id); reg != nil && reg.UserID == user.ID {
			t.unlink(reg, byDirectory)
		}
	}
	remove(t, storage.Users, user.ID)
}

// RollCall reconciles every user, so that an absence is noticed even while
// none of the user's agents calls. It goes on past a user who cannot be checked.
func (c *Core) RollCall(ctx context.Context) (failure error) {
	failuresInARow := 0
	for after := ""; ; {
		var users []storage.Row[storage.User]
		err := c.view(ctx, func(t *txn) error {
			users = page(t, storage.Users, after, batchSize)
			return nil
		})
		if err != nil || len(users) == 0 {
			return cmp.Or(err, failure)
		}
		for _, row := range users {
			if err := c.callUser(ctx, row.Record); err == nil {
				failuresInARow = 0
			} else if failure, failuresInARow = err, failuresInARow+1; failuresInARow == maxFailuresInARow {
				return failure
			}
			after = row.Key
		}
	}
}

func (c *Core) callUser(ctx context.Context, user *storage.User) error {
	if user.Email == "" {
		return nil
	}
	account, err := c.directory.Check(ctx, cmp.Or(user.Spelling, user.Email))
	if err != nil || !c.Drifted(standingOf(user), account, storage.At(c.now())) {
		return err
	}
	_, err = c.Reconcile(ctx, user.Email, account)
	return err
}
