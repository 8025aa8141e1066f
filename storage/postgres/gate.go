package postgres

import (
	"context"
	"errors"
	"sync"
	"time"
)

// gateTimeout keeps writers from queueing for ever behind others that are each
// running into a timeout.
const gateTimeout = 5 * time.Second

var errWritersWaiting = errors.New("earlier writes to this site did not finish in time")

// gates lines up this node's writers by site, so that only the first holds a
// connection while it waits for the site's lock.
type gates struct {
	mu     sync.Mutex // guards bySite
	bySite map[string]chan struct{}
}

func (g *gates) pass(ctx context.Context, site string) (release func(), err error) {
	gate := g.of(site)
	select {
	case gate <- struct{}{}:
		return func() { <-gate }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(gateTimeout):
		return nil, databaseError(errWritersWaiting)
	}
}

func (g *gates) of(site string) chan struct{} {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.bySite == nil {
		g.bySite = map[string]chan struct{}{}
	}
	if g.bySite[site] == nil {
		g.bySite[site] = make(chan struct{}, 1)
	}
	return g.bySite[site]
}
