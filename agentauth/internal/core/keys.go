package core

import (
	"context"
	"slices"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/freshness"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// A key stays published this long after the last token that the store knows it
// signed. That covers identity JWTs, which are signed without the store, and
// saves rewriting the keyring for each assertion.
const keyMargin = time.Hour

// keyring is the parsed form of a [storage.Keyring].
type keyring struct {
	stored storage.Keyring
	keys   []*tokens.SigningKey
	stamp  freshness.Stamp
}

func parseKeyring(stored *storage.Keyring, stamp freshness.Stamp) (*keyring, error) {
	ring := &keyring{stored: *stored, stamp: stamp}
	for _, key := range stored.Keys {
		parsed, err := tokens.ParseSigningKey(key.ID, key.Private)
		if err != nil {
			return nil, err
		}
		ring.keys = append(ring.keys, parsed)
	}
	return ring, nil
}

// SigningKeys returns the key that signs, and then those that only verify.
func (c *Core) SigningKeys(ctx context.Context) ([]*tokens.SigningKey, error) {
	ring := c.keys.Load()
	if ring == nil || !c.tracker.Unchanged(ring.stamp) {
		stamp := c.tracker.Stamp()
		stored, err := c.loadKeyring(ctx)
		if err != nil {
			return nil, err
		}
		if ring, err = parseKeyring(stored, stamp); err != nil {
			return nil, err
		}
		c.keys.Store(ring)
	}
	now := storage.At(c.now())
	keys := ring.keys[:1:1]
	for i, key := range ring.stored.Keys[1:] {
		if !key.NeededUntil.Passed(now) {
			keys = append(keys, ring.keys[i+1])
		}
	}
	return keys, nil
}

func (c *Core) loadKeyring(ctx context.Context) (ring *storage.Keyring, err error) {
	err = c.view(ctx, func(t *txn) error {
		ring = getOrZero(t, storage.Keyrings, storage.Only)
		return nil
	})
	if err != nil || len(ring.Keys) > 0 {
		return ring, err
	}
	return produce(ctx, c, Caller{}, func(t *txn) (*storage.Keyring, error) { return t.keyring(), nil })
}

// keyring returns the site's keys, making the first if need be.
func (t *txn) keyring() *storage.Keyring {
	ring := getOrZero(t, storage.Keyrings, storage.Only)
	if len(ring.Keys) == 0 {
		t.addKey(ring)
	}
	return ring
}

func (t *txn) addKey(ring *storage.Keyring) {
	id, private, err := tokens.NewSigningKey()
	t.fail(err)
	ring.Keys = slices.Insert(ring.Keys, 0, storage.SigningKey{ID: id, Private: private})
	put(t, storage.Keyrings, storage.Only, ring)
}

func (t *txn) signAssertion(reg *storage.Registration, expiresAt storage.Instant) string {
	stored := t.keyring()
	if current := &stored.Keys[0]; current.NeededUntil < expiresAt {
		current.NeededUntil = expiresAt.Add(keyMargin)
		put(t, storage.Keyrings, storage.Only, stored)
	}
	key, err := t.parsedKey(stored.Keys[0])
	if err != nil {
		t.fail(err)
		return ""
	}
	assertion, err := key.SignAssertion(tokens.Assertion{
		Issuer: t.cfg.PublicURL, Subject: reg.ID, IssuedAt: t.time, ExpiresAt: expiresAt.Time(),
	})
	t.fail(err)
	return assertion
}

// parsedKey avoids parsing, which costs as much as signing, for a key that
// [Core.SigningKeys] has loaded.
func (c *Core) parsedKey(key storage.SigningKey) (*tokens.SigningKey, error) {
	if ring := c.keys.Load(); ring != nil && ring.stored.Keys[0].ID == key.ID {
		return ring.keys[0], nil
	}
	return tokens.ParseSigningKey(key.ID, key.Private)
}

// RotateKeys starts signing with a new key, and returns its id. The old keys
// stay published until their tokens end, unless they are to be dropped.
func (c *Core) RotateKeys(ctx context.Context, dropOld bool) (string, error) {
	return produce(ctx, c, Caller{}, func(t *txn) (string, error) {
		ring := getOrZero(t, storage.Keyrings, storage.Only)
		if len(ring.Keys) > 0 {
			ring.Keys[0].NeededUntil = max(ring.Keys[0].NeededUntil, t.at.Add(keyMargin))
		}
		ring.Keys = slices.DeleteFunc(ring.Keys, func(key storage.SigningKey) bool {
			return dropOld || key.NeededUntil.Passed(t.at)
		})
		t.addKey(ring)
		t.changed("")
		t.record(EventKeysRotated, nil).By = byOperator
		return ring.Keys[0].ID, nil
	})
}
