package agentauth

import (
	"context"
	"log/slog"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/edge"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/freshness"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Site is what one public_url keeps for as long as any configuration serves it,
// from one file or from a shared store.
type Site struct {
	publicURL string
	store     storage.Store
	log       *slog.Logger
	tracker   *freshness.Tracker
	memory    *edge.Memory
	metrics   *metrics.Site
	endpointMemory

	begin sync.Once
	ctx   context.Context
	stop  context.CancelFunc
	loops sync.WaitGroup

	following following

	mu        sync.Mutex // guards the rest
	active    []*running // oldest first; more than one during a reload
	newest    *running   // stays set after the last has left
	users     *directory.HTTP
	usersFrom directory.HTTPOptions
}

// NewSite returns a site that no gateway has joined yet. It does not own store.
func NewSite(publicURL string, store storage.Store, log *slog.Logger) *Site {
	tracker := freshness.NewTracker()
	if shared, ok := store.(storage.Shared); ok {
		store = newMovable(shared)
	}
	s := &Site{
		publicURL: publicURL, store: store, log: log, tracker: tracker, memory: edge.NewMemory(tracker),
		endpointMemory: newEndpointMemory(), metrics: metrics.For(publicURL),
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s
}

// Move makes a site on a shared store use another from now on, such as the same
// database under a new password, and the earlier one may then be closed. Requests
// that are open go on for as long as the new store knows their credentials. On a
// store that is not shared, Move does nothing.
func (s *Site) Move(to storage.Shared) {
	if store, ok := s.store.(*movable); ok && store.move(to) {
		s.tracker.Changed("")
		if !s.tracker.InTouch() {
			s.poll(store) // so that the reload that repairs a DSN ends the outage
		}
	}
}

// Close ends the site's background work, and the agents' requests that are
// still open, since nothing would notice their revocation any more.
func (s *Site) Close() error {
	s.stop()
	s.loops.Wait()
	s.following.mu.Lock()            // a reload's poll may be under way
	s.tracker.TrustUntil(time.Now()) // for a request that has yet to authenticate
	s.following.mu.Unlock()
	s.memory.CutAll()
	s.metrics.ForgetInTouch()
	return nil
}

func (s *Site) join(run *running) {
	s.mu.Lock()
	s.active, s.newest = append(s.active, run), run
	s.mu.Unlock()
	s.begin.Do(func() {
		s.loops.Go(func() {
			for sleep(s.ctx, edge.WatchInterval) {
				s.memory.Watch(s.ctx, s.currentEdge)
			}
		})
		if shared, ok := s.store.(*movable); ok {
			s.follow(shared)
		}
	})
}

func (s *Site) leave(run *running) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.active = slices.DeleteFunc(s.active, func(other *running) bool { return other == run }); len(s.active) > 0 {
		s.newest = s.active[len(s.active)-1]
	}
}

// currentEdge returns e while its configuration is in use, and then the newest.
func (s *Site) currentEdge(e *edge.Edge) *edge.Edge {
	s.mu.Lock()
	defer s.mu.Unlock()
	if slices.ContainsFunc(s.active, func(run *running) bool { return run.edge == e }) {
		return e
	}
	return s.newest.edge
}

func (s *Site) maxStaleness() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.newest.maxStaleness
}

// httpDirectory keeps what the application has answered over a reload, so that
// known users go on even if it is down just then.
func (s *Site) httpDirectory(cfg directory.HTTPOptions, now func() time.Time) *directory.HTTP {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.users == nil || !reflect.DeepEqual(cfg, s.usersFrom) {
		s.users, s.usersFrom = directory.NewHTTP(cfg, now, s.log), cfg
	}
	return s.users
}
