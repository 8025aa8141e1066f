package caddymodule

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/caddyserver/caddy/v2"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage/bolt"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage/postgres"
)

const appName = "agent_auth"

func init() { caddy.RegisterModule(new(app)) }

// A reload starts the new configuration before it cleans up the old one, so
// these counts never fall to zero for a store or a site that both use.
var (
	stores = caddy.NewUsagePool() // by storeKey
	sites  = caddy.NewUsagePool() // by siteKey
)

type storeKey struct{ bolt, postgres string }

// siteKey leaves out the DSN, which changes with a password: see [agentauth.Site.Move].
type siteKey struct{ bolt, publicURL string }

func (h *Handler) siteKey() siteKey { return siteKey{h.Store.Bolt, h.PublicURL} }

func (h *Handler) storeKey() storeKey { return storeKey{h.Store.Bolt, h.Store.Postgres} }

// app starts and stops the agent_auth handlers of one configuration. It has no
// options, and is loaded by the first handler.
type app struct {
	handlers []*Handler
	// undo releases what was acquired, last first.
	undo []func() error
}

func (*app) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: appName, New: func() caddy.Module { return new(app) }}
}

func (a *app) Provision(ctx caddy.Context) error {
	events, err := eventsApp(ctx)
	if err != nil {
		return err
	}
	return events.On("started", a)
}

// Handle hears that every app of this configuration has started.
func (a *app) Handle(_ context.Context, event caddy.Event) error {
	if event.Origin() == nil { // Caddy itself, not some module
		for _, h := range a.handlers {
			useNewestStore(h.siteKey())
			h.gateway.Confirm()
		}
	}
	return nil
}

func (a *app) add(h *Handler) error {
	for _, other := range a.handlers {
		if other.PublicURL == h.PublicURL && other.storeKey() != h.storeKey() {
			return fmt.Errorf("two agent_auth directives have the public_url %s but different stores, so a revocation would miss one; give them the same store", h.PublicURL)
		}
	}
	a.handlers = append(a.handlers, h)

	serving.Lock()
	reloading := len(serving.handlers) > 0
	serving.Unlock()
	if !reloading {
		return nil // this may be `caddy validate`, beside a server that holds the store's lock
	}
	// A store that fails must fail the reload before its listeners take requests.
	_, _, err := a.acquireSite(h, openReadyStore)
	return err
}

func (a *app) Start() error {
	for _, h := range a.handlers {
		site, store, err := a.acquireSite(h, openStore)
		if err != nil {
			return errors.Join(h.locate(err), a.Cleanup())
		}
		h.gateway.Start(site, h.Store.MaxStaleness.Std())
		leave := serve(h, site, store)
		a.undo = append(a.undo, func() error {
			leave()
			h.gateway.Stop()
			return nil
		})
	}
	return nil
}

// Stop does nothing: apps stop in any order, and the HTTP app may still be
// finishing requests that need the store.
func (*app) Stop() error { return nil }

func (a *app) Cleanup() (err error) {
	for _, undo := range slices.Backward(a.undo) {
		err = errors.Join(err, undo())
	}
	a.undo = nil
	return err
}

func (a *app) acquireSite(h *Handler, open func(storeKey) (storage.Store, error)) (*agentauth.Site, storage.Store, error) {
	store, err := acquire(a, stores, h.storeKey(), func() (storage.Store, error) { return open(h.storeKey()) })
	if err != nil {
		return nil, nil, &config.Error{Option: "store", Err: err}
	}
	site, err := acquire(a, sites, h.siteKey(), func() (*agentauth.Site, error) {
		return agentauth.NewSite(h.PublicURL, store, lastingLog.With("site", h.PublicURL)), nil
	})
	return site, store, err
}

// openReadyStore is for a reload, which has a working configuration to keep. A
// start has none, and serves what it can without the database.
func openReadyStore(key storeKey) (storage.Store, error) {
	store, err := openStore(key)
	if db, ok := store.(*postgres.Store); ok && err == nil {
		if err := db.Ready(); err != nil {
			return nil, errors.Join(fmt.Errorf("the new DSN does not work: %w", err), db.Close())
		}
	}
	return store, err
}

func openStore(key storeKey) (storage.Store, error) {
	if key.postgres != "" {
		return postgres.Open(context.Background(), key.postgres, lastingLog)
	}
	return bolt.Open(key.bolt)
}

// pooled is a value in a [caddy.UsagePool], closed after its last user.
type pooled struct{ io.Closer }

func (p pooled) Destruct() error { return p.Close() }

func acquire[K comparable, T io.Closer](a *app, pool *caddy.UsagePool, key K, open func() (T, error)) (value T, err error) {
	held, _, err := pool.LoadOrNew(key, func() (caddy.Destructor, error) {
		opened, err := open()
		return pooled{opened}, err
	})
	if err != nil {
		return value, err
	}
	a.undo = append(a.undo, func() error {
		_, err := pool.Delete(key)
		return err
	})
	return held.(pooled).Closer.(T), nil
}

var (
	_ caddy.App          = (*app)(nil)
	_ caddy.Provisioner  = (*app)(nil)
	_ caddy.CleanerUpper = (*app)(nil)
)
