package freshness

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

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
	latest, err := peek(ctx, f, storage.Sequences, storage.ChangeSequence)
	if err == nil {
		err = f.apply(ctx, *latest)
	}
	if f.broken = err != nil; f.broken {
		return err
	}
	f.seen = *latest
	f.tracker.TrustUntil(began.Add(maxStaleness))
	return nil
}

// Restart makes the next poll forget everything, for a store that may lead to
// another database. It must not overlap a poll.
func (f *Follower) Restart() { f.broken = true }

func (f *Follower) apply(ctx context.Context, latest uint64) error {
	if f.broken || latest < f.seen || latest-f.seen > maxChangesRead {
		f.tracker.Changed("")
		return nil
	}
	// Peeks need no connection but the poll's own, so a busy pool or a slow
	// login cannot put the node out of touch.
	var reads errgroup.Group
	for number := f.seen + 1; number <= latest; number++ {
		reads.Go(func() error { return f.applyOne(ctx, number) })
	}
	return reads.Wait()
}

func (f *Follower) applyOne(ctx context.Context, number uint64) error {
	change, err := peek(ctx, f, storage.Changes, storage.NumberKey(number))
	if err == nil {
		f.tracker.Changed(change.ID) // everything, if it was swept already
	}
	return err
}

// peek returns a record, or its zero value if there is none.
func peek[T any](ctx context.Context, f *Follower, table *storage.Table[T], key string) (*T, error) {
	value, err := f.store.Peek(ctx, f.site, table.Name(), key)
	if errors.Is(err, storage.ErrNotFound) {
		return new(T), nil
	}
	if err != nil {
		return nil, err
	}
	return table.Decode(value)
}
