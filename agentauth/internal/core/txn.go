package core

import (
	"context"
	"errors"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/draft"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Other nodes read a change within a second, or drop their whole cache.
const changeRetention = 10 * time.Minute

var errRestoring = errors.New("a restore of this site has not finished")

// txn is one transaction of one step.
//
// Storage errors stick: a read that fails finds nothing, later writes do
// nothing, and the transaction fails whatever the step returns. So steps read as
// the protocol does, and none can mistake an outage for an unknown token.
type txn struct {
	*Core
	reader storage.Reader
	writer storage.Tx // nil in a view
	caller Caller
	time   time.Time
	at     storage.Instant
	site   *storage.Site

	accounts map[string]*directory.Account // see [txn.account]
	unsaved  string                        // the id of a registration that is new, until it is saved
	events   []*storage.Event
	changes  []string
	verdict  error // returned after a commit that succeeds
	abort    error // the step's own error, not the store's
	err      error
}

// view runs a step that only reads.
func (c *Core) view(ctx context.Context, step func(*txn) error) error {
	t, began := txn{Core: c}, time.Now()
	err := c.store.View(ctx, c.cfg.PublicURL, func(r storage.Reader) error {
		t.reader = r
		return t.run(step)
	})
	t.observe(ctx, false, began, err)
	return err
}

// update runs a step that writes. The step may run more than once, and all but
// its last run may miss records that are there: see [storage.Speculator].
func (c *Core) update(ctx context.Context, caller Caller, step func(*txn) error) error {
	start := txn{Core: c, caller: caller}
	for {
		err := start.rehearse(ctx, step)
		if err == nil {
			err = start.commit(ctx, step)
		}
		need, ok := errors.AsType[needAccount](err)
		if !ok {
			return err
		}
		if start.accounts, err = c.fetchAccount(ctx, start.accounts, need); err != nil {
			return err
		}
	}
}

// runs returns a transaction's function, which makes t a fresh copy of start each time.
func (t *txn) runs(start *txn, step func(*txn) error) func(storage.Tx) error {
	*t = *start
	return func(tx storage.Tx) error {
		*t = *start
		t.reader, t.writer = tx, tx
		return t.run(step)
	}
}

// rehearse keeps a doubted caller's step out of the writers' queue, if it is refused.
func (t *txn) rehearse(ctx context.Context, step func(*txn) error) error {
	if !t.caller.Doubted {
		return nil
	}
	last, began := new(txn), time.Now()
	fn := last.runs(t, step)
	err := t.store.View(ctx, t.cfg.PublicURL, func(r storage.Reader) error { return draft.Rehearse(r, fn) })
	last.observe(ctx, false, began, err)
	if ReasonOf(err) == Replayed {
		return nil // it tells a provider that its revocation holds, which takes a commit to be sure of
	}
	return err
}

func (t *txn) commit(ctx context.Context, step func(*txn) error) error {
	last, began := new(txn), time.Now()
	err := storage.Speculate(ctx, t.store, t.cfg.PublicURL, last.runs(t, step))
	last.observe(ctx, true, began, err)
	if last.abort == nil {
		// Also after a failed commit, which may have landed all the same.
		for _, id := range last.changes {
			t.tracker.Changed(id)
		}
	}
	if errors.Is(err, storage.ErrUnconfirmed) && last.abort == nil && last.err == nil {
		// If it landed, a retry finds nothing to do, and so has no event to tell of.
		for _, event := range last.events {
			t.observer.Unconfirmed(event)
		}
	}
	if err != nil {
		return err
	}
	for _, event := range last.events {
		t.observer.Audited(event)
	}
	return last.verdict
}

// produce is [Core.update] for a step with a result.
func produce[T any](ctx context.Context, c *Core, caller Caller, step func(*txn) (T, error)) (T, error) {
	var result, nothing T
	err := c.update(ctx, caller, func(t *txn) (err error) {
		result, err = step(t)
		return err
	})
	if err != nil {
		return nothing, err
	}
	return result, nil
}

func (t *txn) run(step func(*txn) error) error {
	t.time = t.now()
	t.at = storage.At(t.time)
	t.site = getOrZero(t, storage.Sites, storage.Only)
	if t.site.Restoring != "" {
		return errRestoring
	}
	err := step(t)
	if err == nil {
		t.storeEvents()
		t.storeChanges()
	}
	if t.err != nil {
		return t.err
	}
	t.abort = err
	return err
}

func (t *txn) observe(ctx context.Context, write bool, began time.Time, err error) {
	failed := err != nil && !errors.Is(err, t.abort) && !errors.Is(ctx.Err(), context.Canceled)
	t.observer.Transacted(write, time.Since(began), failed)
}

func (t *txn) fail(err error) {
	if t.err == nil {
		t.err = err
	}
}

// changed outdates what any node has cached about a registration or a user, or
// with an empty id about everything.
func (t *txn) changed(id string) { t.changes = append(t.changes, id) }

func (t *txn) storeChanges() {
	if t.shared == nil || len(t.changes) == 0 {
		return
	}
	last := getOrZero(t, storage.Sequences, storage.ChangeSequence)
	for _, id := range t.changes {
		*last++
		insert(t, storage.Changes, storage.NumberKey(*last), &storage.Change{ID: id, DropAt: t.at.Add(changeRetention)})
	}
	put(t, storage.Sequences, storage.ChangeSequence, last)
}

// get returns a record, or nil.
func get[T any](t *txn, table *storage.Table[T], key string) *T {
	if key == "" {
		return nil
	}
	record, err := table.Get(t.reader, key)
	if !errors.Is(err, storage.ErrNotFound) {
		t.fail(err)
	}
	return record
}

func getOrZero[T any](t *txn, table *storage.Table[T], key string) *T {
	if record := get(t, table, key); record != nil {
		return record
	}
	return new(T)
}

func put[T any](t *txn, table *storage.Table[T], key string, record *T) {
	if t.err == nil {
		t.err = table.Put(t.writer, key, record)
	}
}

// insert is put for a key that is random, or next in a sequence.
func insert[T any](t *txn, table *storage.Table[T], key string, record *T) {
	if t.err == nil {
		t.err = table.Insert(t.writer, key, record)
	}
}

func remove[T any](t *txn, table *storage.Table[T], key string) {
	if t.err == nil {
		t.err = table.Delete(t.writer, key)
	}
}

func page[T any](t *txn, table *storage.Table[T], after string, limit int) []storage.Row[T] {
	rows, err := table.Page(t.reader, after, limit)
	t.fail(err)
	return rows
}

func find[T any](t *txn, index *storage.Index[T], value, after string, limit int) []string {
	keys, err := index.Keys(t.reader, value, after, limit)
	t.fail(err)
	return keys
}

// findAll is for values that few records share.
func findAll[T any](t *txn, index *storage.Index[T], value string) []string {
	var all []string
	for after := ""; ; after = all[len(all)-1] {
		keys := find(t, index, value, after, batchSize)
		if all = append(all, keys...); len(keys) < batchSize {
			return all
		}
	}
}
