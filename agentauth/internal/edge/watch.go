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

var errUserChanged = denied("The user's account changed while the request was open; send it again.")

// flights holds the requests under way, spread so that they seldom share a lock.
type flights [16]shard

type shard struct {
	mu sync.Mutex // guards seen
	// seen says of each flight whether a watch has seen it before.
	seen map[*flight]bool
}

func (all *flights) add(f *flight) *shard {
	s := &all[rand.N(len(all))]
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.seen == nil {
		s.seen = map[*flight]bool{}
	}
	s.seen[f] = false
	return s
}

func (s *shard) remove(f *flight) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.seen, f)
}

// aged returns the flights that were already there at the last call.
func (all *flights) aged() (list []*flight) {
	for i := range all {
		s := &all[i]
		s.mu.Lock()
		for f, seen := range s.seen {
			if seen {
				list = append(list, f)
			}
			s.seen[f] = true
		}
		s.mu.Unlock()
	}
	return list
}

// Watch authenticates each long request again, and cuts those that would now be
// refused. One check thus covers revocation, expiry, the directory, a narrowed
// grant and a node that is out of touch. The rule stays the one that admitted
// the request: matchers cannot run on a request that a handler is using. So
// a request is also cut when a fact changes that the rules looked at.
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
	for _, consulted := range f.consulted {
		if identity.Fact(consulted.name) != consulted.value {
			return errUserChanged
		}
	}
	return e.authorize(identity, f.need, f.path())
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
