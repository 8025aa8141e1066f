package agentauth

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// movable stands for whichever shared store a site uses at the moment, so that
// requests from before a reload do not end with the store that they began on.
type movable struct {
	store atomic.Pointer[storage.Shared]
}

var _ storage.Speculator = (*movable)(nil)

func newMovable(store storage.Shared) *movable {
	m := new(movable)
	m.store.Store(&store)
	return m
}

func (m *movable) current() storage.Shared { return *m.store.Load() }

func (m *movable) move(to storage.Shared) (moved bool) { return *m.store.Swap(&to) != to }

// use tries again if a store was closed before the call reached it.
func (m *movable) use(call func(storage.Shared) error) error {
	for {
		store := m.current()
		if err := call(store); !errors.Is(err, storage.ErrClosed) || m.current() == store {
			return err
		}
	}
}

func (m *movable) View(ctx context.Context, site string, fn func(storage.Reader) error) error {
	return m.use(func(s storage.Shared) error { return s.View(ctx, site, fn) })
}

func (m *movable) Update(ctx context.Context, site string, fn func(storage.Tx) error) error {
	return m.use(func(s storage.Shared) error { return s.Update(ctx, site, fn) })
}

func (m *movable) Speculate(ctx context.Context, site string, fn func(storage.Tx) error) error {
	return m.use(func(s storage.Shared) error { return storage.Speculate(ctx, s, site, fn) })
}

func (m *movable) Peek(ctx context.Context, site, table, key string) (value []byte, err error) {
	err = m.use(func(s storage.Shared) (err error) {
		value, err = s.Peek(ctx, site, table, key)
		return err
	})
	return value, err
}

// Close does nothing: a site does not own its store.
func (*movable) Close() error { return nil }
