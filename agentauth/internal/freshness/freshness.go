// Package freshness tells whether something read from the store earlier may
// still be believed.
//
// A reader takes a [Stamp] before it reads, and a writer calls
// [Tracker.Changed] after it commits and before it answers. So whichever way
// the two race, a copy from before the commit has a stamp from before the
// change, and is not believed.
package freshness

import (
	"hash/maphash"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// Ids share slots, which keeps memory fixed. A collision costs one extra read.
const slotCount = 1 << 14

// Stamp is a position in the order of changes.
type Stamp uint64

// Slot is where changes to one id are noted.
type Slot uint16

// Tracker follows the changes to one site. Checking it takes no lock.
type Tracker struct {
	seed  maphash.Seed
	start time.Time

	mu         sync.Mutex // orders writers, so that no slot moves backwards
	latest     atomic.Uint64
	everything atomic.Uint64
	slots      [slotCount]atomic.Uint64

	inTouchUntil atomic.Int64 // since start, on the monotonic clock
}

// NewTracker returns a tracker for a store that only this process writes to.
func NewTracker() *Tracker {
	t := &Tracker{seed: maphash.MakeSeed(), start: time.Now()}
	t.inTouchUntil.Store(math.MaxInt64)
	return t
}

// Slot returns the slot of a registration's or a user's id.
func (t *Tracker) Slot(id string) Slot { return Slot(maphash.String(t.seed, id) % slotCount) }

// Stamp returns the present position.
func (t *Tracker) Stamp() Stamp { return Stamp(t.latest.Load()) }

// Changed outdates what was read about id so far. An empty id outdates everything.
func (t *Tracker) Changed(id string) {
	slot := &t.everything
	if id != "" {
		slot = &t.slots[t.Slot(id)]
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	slot.Store(t.latest.Add(1))
}

// Unchanged reports whether what was read at stamp about these slots still holds.
func (t *Tracker) Unchanged(stamp Stamp, slots ...Slot) bool {
	for _, slot := range slots {
		if t.slots[slot].Load() > uint64(stamp) {
			return false
		}
	}
	return t.everything.Load() <= uint64(stamp)
}

// TrustUntil sets when, without further news of other nodes' changes, this
// node stops being [Tracker.InTouch].
func (t *Tracker) TrustUntil(deadline time.Time) {
	t.inTouchUntil.Store(int64(deadline.Sub(t.start)))
}

// InTouch reports whether the tracker has heard from the store recently enough.
func (t *Tracker) InTouch() bool {
	until := t.inTouchUntil.Load()
	return until == math.MaxInt64 || int64(time.Since(t.start)) < until
}
