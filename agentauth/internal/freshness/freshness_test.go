package freshness

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage/bolt"
)

// otherSlot returns a slot that id does not share.
func otherSlot(tracker *Tracker, id string) Slot { return (tracker.Slot(id) + 1) % slotCount }

func TestAChangeOutdatesOnlyEarlierReadsOfItsID(t *testing.T) {
	tracker := NewTracker()
	before := tracker.Stamp()
	tracker.Changed("reg_1")
	after := tracker.Stamp()
	slot, other := tracker.Slot("reg_1"), otherSlot(tracker, "reg_1")
	if tracker.Unchanged(before, other, slot) || !tracker.Unchanged(before, other) || !tracker.Unchanged(after, slot) {
		t.Error("one change outdated the wrong reads")
	}
	if tracker.Changed(""); tracker.Unchanged(after, other) {
		t.Error("a change to everything left a read standing")
	}
}

// peekable is bbolt standing in for a store that other nodes write to.
type peekable struct {
	storage.Store
	down error
}

func (p *peekable) Peek(ctx context.Context, site, table, key string) (value []byte, err error) {
	if p.down != nil {
		return nil, p.down
	}
	err = p.View(ctx, site, func(r storage.Reader) (err error) {
		value, err = r.Get(table, key)
		value = slices.Clone(value)
		return err
	})
	return value, err
}

func TestFollowerForgetsEverythingUnlessItHasSeenEachChange(t *testing.T) {
	file, err := bolt.Open(filepath.Join(t.TempDir(), "store.db"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	store, tracker := &peekable{Store: file}, NewTracker()
	follower := NewFollower(store, "site", tracker)
	if tracker.InTouch() {
		t.Error("in touch before the first poll")
	}

	for _, step := range []struct {
		name       string
		latest     uint64
		stored     bool
		down       error
		one, other bool // whether reads of the changed id, and of another, still hold
	}{
		{name: "the first poll"},
		{name: "no change", one: true, other: true},
		{name: "one change", latest: 1, stored: true, other: true},
		{name: "a change that was swept", latest: 3, stored: true},
		{name: "a database that went back in time", latest: 2},
		{name: "an outage", latest: 2, down: errors.New("down"), one: true, other: true},
		{name: "its end", latest: 2},
	} {
		err := store.Update(t.Context(), "site", func(tx storage.Tx) error {
			if step.stored {
				_ = storage.Changes.Put(tx, storage.NumberKey(step.latest), &storage.Change{ID: "reg_1"})
			}
			return storage.Sequences.Put(tx, storage.ChangeSequence, &step.latest)
		})
		if err != nil {
			t.Fatal(err)
		}
		stamp := tracker.Stamp()
		store.down = step.down
		tracker.TrustUntil(time.Now())
		err = follower.Poll(t.Context(), time.Hour)
		one, other := tracker.Unchanged(stamp, tracker.Slot("reg_1")), tracker.Unchanged(stamp, otherSlot(tracker, "reg_1"))
		if !errors.Is(err, step.down) || tracker.InTouch() != (err == nil) || one != step.one || other != step.other {
			t.Errorf("%s: error %v, in touch %v, reads hold %v and %v", step.name, err, tracker.InTouch(), one, other)
		}
	}
}
