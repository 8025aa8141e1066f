package edge

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// WatchInterval is how often [Memory.Watch] should run.
const WatchInterval = 100 * time.Millisecond

// flights lists the requests under way, spread so that they share no lock.
type flights [64]shard

type shard struct {
	mu    sync.Mutex // guards the list
	first *flight
	_     [48]byte // a cache line each
}

func (all *flights) add(f *flight) *shard {
	s := &all[rand.N(len(all))]
	s.mu.Lock()
	defer s.mu.Unlock()
	if f.next, s.first = s.first, f; f.next != nil {
		f.next.prev = f
	}
	return s
}

func (s *shard) remove(f *flight) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if f.next != nil {
		f.next.prev = f.prev
	}
	if f.prev != nil {
		f.prev.next = f.next
	} else {
		s.first = f.next
	}
}

// aged returns the flights that were already there at the last call.
func (all *flights) aged() (list []*flight) {
	for i := range all {
		s := &all[i]
		s.mu.Lock()
		for f := s.first; f != nil; f = f.next {
			if f.aged {
				list = append(list, f)
			}
			f.aged = true
		}
		s.mu.Unlock()
	}
	return list
}

// Watch authenticates each long request again, and cuts those that would now be
// refused. One check thus covers revocation, expiry, the directory, a narrowed
// grant and a node that is out of touch. The rule stays the one that admitted
// the request: matchers cannot run on a request that a handler is using.
//
// current returns the edge that stands in for one that a reload may have retired.
func (m *Memory) Watch(ctx context.Context, current func(*Edge) *Edge) {
	// With a context that is done already, a check answers from memory or not at all.
	noWaiting, cancel := context.WithCancel(ctx)
	cancel()
	for _, f := range m.flights.aged() {
		e := current(f.edge)
		switch err := e.recheck(noWaiting, f); {
		case err == nil:
		case refusalFor(err).outcome != metrics.Unavailable || !m.tracker.InTouch():
			e.cut(f, err)
		case f.checking.CompareAndSwap(false, true):
			go func() {
				defer f.checking.Store(false)
				if err := e.recheck(ctx, f); err != nil {
					e.cut(f, err)
				}
			}()
		}
	}
}

func (e *Edge) recheck(ctx context.Context, f *flight) error {
	identity, err := e.authenticate(ctx, f.token, storage.At(e.core.Now()), nil)
	if err != nil {
		return err
	}
	return e.authorize(identity, f.need, f.path)
}

func (e *Edge) cut(f *flight, reason error) {
	if f.cut(reason) {
		e.metrics.StreamsCut.Inc()
	}
}

// CutAll ends every request under way, for a site that nobody will watch any more.
func (m *Memory) CutAll() {
	m.flights.aged()
	for _, f := range m.flights.aged() {
		f.edge.cut(f, storage.ErrClosed)
	}
}
