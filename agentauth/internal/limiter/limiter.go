// Package limiter keeps the rate limits that are per node. Those that nodes
// share are the core's.
package limiter

import (
	"sync"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Past this many keys the least busy ones are forgotten.
const maxKeys = 100_000

// Limiter counts in bounded memory. The limit is a parameter of each call, so
// that counts outlive a reload that changes it.
type Limiter struct {
	windows *otter.Cache[string, *window]
}

type window struct {
	mu sync.Mutex // guards the counts
	storage.Window
}

// New returns a limiter that has counted nothing.
func New() *Limiter {
	return &Limiter{otter.Must(&otter.Options[string, *window]{MaximumSize: maxKeys})}
}

// Take counts one event for key, or returns how long to wait.
func (l *Limiter) Take(key string, limit config.Limit, now time.Time) (wait time.Duration) {
	if limit.Count == 0 {
		return 0
	}
	w, found := l.windows.GetIfPresent(key)
	if !found {
		w, _ = l.windows.SetIfAbsent(key, new(window))
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.Take(storage.At(now), limit.Count, limit.Window.Std())
}

// Wait returns how long it is until Take would succeed, and counts nothing.
func (l *Limiter) Wait(key string, limit config.Limit, now time.Time) time.Duration {
	w, found := l.windows.GetIfPresent(key)
	if !found || limit.Count == 0 {
		return 0
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.Wait(storage.At(now), limit.Count)
}
