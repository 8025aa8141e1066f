package freshness

import (
	"context"
	"errors"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Further behind than this, forgetting everything is cheaper than reading on.
const maxChangesRead = 2000

// Follower feeds a [Tracker] with the changes that other nodes make.
//
// It polls a counter that every change raises in its own transaction. There is
// no notification that could be lost: a poll either proves that the node has
// seen everything up to its start, or fails.
type Follower struct {
	store   storage.Shared
	site    string
	tracker *Tracker
	seen    uint64
	broken  bool // the last poll failed, so the database may be another one now
}

// NewFollower takes tracker out of touch until the first poll succeeds.
func NewFollower(store storage.Shared, site string, tracker *Tracker) *Follower {
	tracker.TrustUntil(time.Now())
	return &Follower{store: store, site: site, tracker: tracker, broken: true}
}

// Poll applies the changes since the last poll, and then trusts the cache for
// maxStaleness from when it began. Calls must not overlap.
func (f *Follower) Poll(ctx context.Context, maxStaleness time.Duration) error {
	began := time.Now()
	latest, err := f.latest(ctx)
	if err == nil {
		err = f.apply(ctx, latest)
	}
	if f.broken = err != nil; f.broken {
		return err
	}
	f.seen = latest
	f.tracker.TrustUntil(began.Add(maxStaleness))
	return nil
}

func (f *Follower) latest(ctx context.Context) (uint64, error) {
	value, err := f.store.Peek(ctx, f.site, storage.Sequences.Name(), storage.ChangeSequence)
	if errors.Is(err, storage.ErrNotFound) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	latest, err := storage.Sequences.Decode(value)
	if err != nil {
		return 0, err
	}
	return *latest, nil
}

func (f *Follower) apply(ctx context.Context, latest uint64) error {
	if f.broken || latest < f.seen || latest-f.seen > maxChangesRead {
		f.tracker.Changed("")
		return nil
	}
	if latest == f.seen {
		return nil
	}
	return f.store.View(ctx, f.site, func(r storage.Reader) error {
		missed := int(latest - f.seen)
		changes, err := storage.Changes.Page(r, storage.NumberKey(f.seen), missed)
		if len(changes) < missed || changes[missed-1].Key != storage.NumberKey(latest) {
			f.tracker.Changed("") // some were swept already
		}
		for _, change := range changes {
			f.tracker.Changed(change.Record.ID)
		}
		return err
	})
}
