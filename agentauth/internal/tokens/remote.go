package tokens

import (
	"context"
	"sync"
	"time"
)

const (
	// maxHeld is how long after its fetch a document may stand in for one
	// that cannot be had.
	maxHeld = 24 * time.Hour
	// refetchInterval spaces the fetches that tokens can force, and the
	// retries while a held document stands in.
	refetchInterval = 30 * time.Second
	// retryInterval spaces the retries while nothing is held.
	retryInterval = time.Second
	// fetchTimeout bounds one fetch, however many requests it takes.
	fetchTimeout = 5 * time.Second
	// patience is how long into a fetch callers wait before they settle for
	// the held document.
	patience = 2 * time.Second
)

// loader fetches a document, and says how long it stays fresh.
type loader[T any] func(context.Context) (*T, time.Duration, error)

// remote is the cached copy of one document of a provider. It fetches only on
// demand, one fetch at a time. The zero value holds nothing yet.
type remote[T any] struct {
	mu        sync.Mutex // guards all below, and is never held during a fetch
	value     *T
	fetchedAt time.Time
	freshFor  time.Duration
	err       error // of the last fetch
	failedAt  time.Time
	forcedAt  time.Time
	flight    *flight[T]
}

// flight is one fetch. Its value and err may be read once done is closed.
type flight[T any] struct {
	started time.Time
	done    chan struct{}
	value   *T
	err     error
}

// get returns the document, and whether it was fetched during this call.
func (r *remote[T]) get(ctx context.Context, now func() time.Time, load loader[T]) (value *T, justFetched bool, err error) {
	held, pending, err := r.plan(now, load)
	if pending == nil {
		return held, false, err
	}
	if held != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, pending.started.Add(patience))
		defer cancel()
	}
	value, err = pending.wait(ctx)
	if err != nil && held != nil {
		return held, false, nil
	}
	return value, err == nil, err
}

// plan returns the document that may be used, if any, and the fetch that is
// worth waiting for, if any.
func (r *remote[T]) plan(now func() time.Time, load loader[T]) (*T, *flight[T], error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	at := now()
	held := r.value != nil && within(at, r.fetchedAt, maxHeld)
	switch {
	case held && within(at, r.fetchedAt, r.freshFor):
		return r.value, nil, nil
	case held && r.err == nil:
		// Worth a wait: the provider may have withdrawn what is held.
		return r.value, r.fetch(now, load), nil
	case held:
		if !within(at, r.failedAt, refetchInterval) {
			r.fetch(now, load)
		}
		return r.value, nil, nil
	case r.err != nil && within(at, r.failedAt, retryInterval):
		return nil, nil, r.err
	default:
		return nil, r.fetch(now, load), nil
	}
}

// refetch is for a caller who found the result of get lacking. When it is too
// soon to ask again, it returns the outcome of the last fetch.
func (r *remote[T]) refetch(ctx context.Context, now func() time.Time, load loader[T]) (*T, error) {
	r.mu.Lock()
	if at := now(); r.flight == nil && !within(at, r.forcedAt, refetchInterval) {
		r.forcedAt = at
		r.fetch(now, load)
	}
	pending, value, err := r.flight, r.value, r.err
	r.mu.Unlock()
	if pending != nil {
		return pending.wait(ctx)
	}
	return value, err
}

// fetch returns the fetch in flight, starting one if need be. It belongs to
// no caller, so none can cancel it for the others. r.mu must be held.
func (r *remote[T]) fetch(now func() time.Time, load loader[T]) *flight[T] {
	if r.flight == nil {
		r.flight = &flight[T]{started: time.Now(), done: make(chan struct{})}
		go r.run(r.flight, now, load)
	}
	return r.flight
}

func (r *remote[T]) run(f *flight[T], now func() time.Time, load loader[T]) {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	value, freshFor, err := load(ctx)

	r.mu.Lock()
	defer r.mu.Unlock()
	r.flight, r.err = nil, err
	if err != nil {
		r.failedAt = now()
	} else {
		r.value, r.fetchedAt, r.freshFor = value, now(), freshFor
	}
	f.value, f.err = value, err
	close(f.done)
}

func (r *remote[T]) lastFetch() (time.Time, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.fetchedAt, r.value != nil
}

func (f *flight[T]) wait(ctx context.Context) (*T, error) {
	select {
	case <-f.done:
		return f.value, f.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// within looks both ways, so that a clock set back cannot stretch a wait.
func within(now, moment time.Time, span time.Duration) bool {
	return now.Sub(moment).Abs() < span
}
