package caddymodule

import (
	"slices"
	"sync"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// serving is the handlers that have started, oldest first. The admin API looks
// here on each request, since its own module outlives a failed reload.
var serving = struct {
	sync.Mutex
	handlers []*Handler
	holdings map[*Handler]holding
}{holdings: map[*Handler]holding{}}

// holding is what a handler's configuration keeps open.
type holding struct {
	site  *agentauth.Site
	store storage.Store
}

// serve lists a handler until leave is called, which must be before its store closes.
func serve(h *Handler, site *agentauth.Site, store storage.Store) (leave func()) {
	serving.Lock()
	defer serving.Unlock()
	serving.handlers, serving.holdings[h] = append(serving.handlers, h), holding{site, store}
	return func() {
		serving.Lock()
		serving.handlers = slices.DeleteFunc(serving.handlers, func(other *Handler) bool { return other == h })
		delete(serving.holdings, h)
		serving.Unlock()
		useNewestStore(h.siteKey()) // a reload can still fail after it has started
	}
}

// newest returns the last handler to start that matches, or nil.
func newest(matches func(*Handler) bool) (*Handler, holding) {
	serving.Lock()
	defer serving.Unlock()
	for _, h := range slices.Backward(serving.handlers) {
		if matches(h) {
			return h, serving.holdings[h]
		}
	}
	return nil, holding{}
}

func useNewestStore(site siteKey) {
	_, held := newest(func(h *Handler) bool { return h.siteKey() == site })
	if shared, ok := held.store.(storage.Shared); ok {
		held.site.Move(shared)
	}
}
