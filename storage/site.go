package storage

import "time"

// Site is state that covers all of a site's registrations.
type Site struct {
	// A mass revocation takes effect in one write: it starts a new Epoch,
	// and registrations from earlier epochs count as revoked, whether or not
	// they have been rewritten yet.
	Epoch               uint64            `cbor:"1,keyasint,omitempty"`
	RevokedBefore       uint64            `cbor:"2,keyasint,omitempty"`
	IssuerRevokedBefore map[string]uint64 `cbor:"3,keyasint,omitempty"`

	// Format 1 set no [Registration.ReviewAt]. The sweep does, in order of id up
	// to UpgradeCursor, until the site is Upgraded.
	Upgraded      bool   `cbor:"5,keyasint,omitempty"`
	UpgradeCursor string `cbor:"6,keyasint,omitempty"`

	// Restoring is the checksum of a backup that is only partly restored.
	Restoring string `cbor:"4,keyasint,omitempty"`
}

// Revokes reports whether a mass revocation covers a registration.
func (s *Site) Revokes(r *Registration) bool {
	return r.Epoch < s.RevokedBefore || r.Epoch < s.IssuerRevokedBefore[r.Issuer]
}

// Keyring is a site's signing keys. The first one signs.
type Keyring struct {
	Keys []SigningKey `cbor:"1,keyasint"`
}

// SigningKey is a private P-256 key.
type SigningKey struct {
	ID      string `cbor:"1,keyasint"`
	Private []byte `cbor:"2,keyasint"`
	// NeededUntil is when the last token that it signed ends.
	NeededUntil Instant `cbor:"3,keyasint,omitempty"`
}

// Window counts events until it ends.
type Window struct {
	Count  int     `cbor:"1,keyasint,omitempty"`
	EndsAt Instant `cbor:"2,keyasint,omitempty"`
}

// Take counts one event, first opening a window of the given length if none is
// open. When limit events are counted already, it counts nothing and returns
// how long to wait.
func (w *Window) Take(now Instant, limit int, length time.Duration) (wait time.Duration) {
	if w.EndsAt <= now {
		*w = Window{EndsAt: now.Add(length)}
	}
	if wait = w.Wait(now, limit); wait == 0 {
		w.Count++
	}
	return wait
}

// Wait returns how long it is until Take would succeed.
func (w *Window) Wait(now Instant, limit int) time.Duration {
	if w.Count < limit || w.EndsAt <= now {
		return 0
	}
	return time.Duration(w.EndsAt-now) * time.Millisecond
}

// Change tells other nodes that what they have cached is out of date.
type Change struct {
	// ID is a registration's or a user's. Empty means everything.
	ID     string  `cbor:"1,keyasint,omitempty"`
	DropAt Instant `cbor:"2,keyasint"`
}
