// Package directory looks people up among the application's own accounts, in a
// CSV file or through the application's API.
//
// Attributes may be API keys, so no error or log line holds a value of theirs.
package directory

import (
	"context"
)

// The attributes that mean something to the gateway itself.
const (
	idAttribute    = "id"
	emailAttribute = "email"
)

// Account is what the application knows of a person. It must not be changed.
// While it is cached and the application's data stays the same, so does the pointer.
type Account struct {
	// ID is the application's user id, or "" if the directory gives none.
	ID string

	// Attributes holds every value that is not empty, id and email included.
	Attributes map[string]string

	// Spelling is set if the application knows the address only as it was
	// given. Whoever wants the account again must ask by it.
	Spelling string
}

// Directory finds accounts by their normalized address, or by an
// [address.Spelling]. A nil account without an error means that there is none;
// an error, that the directory cannot tell.
type Directory interface {
	// Lookup is for requests. A cached answer takes no lock and no allocation.
	Lookup(ctx context.Context, email string) (*Account, error)

	// Check is for decisions that last. It passes over any cache, and asking
	// does not make the account one that is kept fresh.
	Check(ctx context.Context, email string) (*Account, error)

	// Run keeps the directory current until ctx ends. A directory that has
	// versions calls changed once each new one is in force. Several calls may
	// run at once.
	Run(ctx context.Context, changed func())
}

var (
	_ Directory = (*File)(nil)
	_ Directory = (*HTTP)(nil)
)

func newAccount(attributes map[string]string) *Account {
	return &Account{ID: attributes[idAttribute], Attributes: attributes}
}
