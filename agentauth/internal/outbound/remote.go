package outbound

import (
	"context"
	"errors"
	"sync"
	"time"
)

const (
	// maxHeld is how long after its fetch a document may stand in for one
	// that cannot be had.
	maxHeld = 24 * time.Hour
	// RefetchInterval spaces the fetches that tokens can force, and the
	// retries while a held document stands in.
	RefetchInterval = 30 * time.Second
	// retryInterval spaces the retries while nothing is held.
	retryInterval = time.Second
	// FetchTimeout bounds one fetch, however many requests it takes.
	FetchTimeout = 5 * time.Second
	// patience is how long into a fetch callers wait before they settle for
	// the held document.
	patience = 2 * time.Second
)

// ErrGone, among the causes of a failed fetch, says that the document was
// withdrawn, so that no held copy may stand in for it.
var ErrGone = errors.New("the document is gone")

// Loader fetches a document, and says how long it stays fresh.
type Loader[T any] func(context.Context) (*T, time.Duration, error)

// Remote is the cached copy of another server's document. It fetches only on
// demand, one fetch at a time. The zero value holds nothing yet.
type Remote[T any] struct {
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

// Get returns the document, and whether it was fetched during this call.
func (r *Remote[T]) Get(ctx context.Context, now func() time.Time, load Loader[T]) (value *T, justFetched bool, err error) {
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
	if err != nil && held != nil && !errors.Is(err, ErrGone) {
		return held, false, nil
	}
	return value, err == nil, err
}

// IsCold reports whether Get would start a fetch with no copy at hand.
func (r *Remote[T]) IsCold(at time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !r.holds(at) && r.flight == nil && !r.justFailed(at)
}

func (r *Remote[T]) holds(at time.Time) bool {
	return r.value != nil && within(at, r.fetchedAt, maxHeld)
}

func (r *Remote[T]) justFailed(at time.Time) bool {
	return r.err != nil && within(at, r.failedAt, retryInterval)
}

// plan returns the document that may be used, if any, and the fetch that is
// worth waiting for, if any.
func (r *Remote[T]) plan(now func() time.Time, load Loader[T]) (*T, *flight[T], error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	at := now()
	held := r.holds(at)
	switch {
	case held && within(at, r.fetchedAt, r.freshFor):
		return r.value, nil, nil
	case held && r.err == nil:
		// Worth a wait: its owner may have withdrawn what is held.
		return r.value, r.fetch(now, load), nil
	case held:
		if !within(at, r.failedAt, min(r.freshFor, RefetchInterval)) {
			r.fetch(now, load)
		}
		return r.value, nil, nil
	case r.justFailed(at):
		return nil, nil, r.err
	default:
		return nil, r.fetch(now, load), nil
	}
}

// Refetch is for a caller who found the result of Get lacking. When it is too
// soon to ask again, it returns the outcome of the last fetch.
func (r *Remote[T]) Refetch(ctx context.Context, now func() time.Time, load Loader[T]) (*T, error) {
	r.mu.Lock()
	if at := now(); r.flight == nil && !within(at, r.forcedAt, RefetchInterval) {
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
func (r *Remote[T]) fetch(now func() time.Time, load Loader[T]) *flight[T] {
	if r.flight == nil {
		r.flight = &flight[T]{started: time.Now(), done: make(chan struct{})}
		go r.run(r.flight, now, load)
	}
	return r.flight
}

func (r *Remote[T]) run(f *flight[T], now func() time.Time, load Loader[T]) {
	ctx, cancel := context.WithTimeout(context.Background(), FetchTimeout)
	defer cancel()
	value, freshFor, err := load(ctx)

	r.mu.Lock()
	defer r.mu.Unlock()
	r.flight, r.err = nil, err
	if errors.Is(err, ErrGone) {
		r.value = nil
	}
	if err != nil {
		r.failedAt = now()
	} else {
		r.value, r.fetchedAt, r.freshFor = value, now(), freshFor
	}
	f.value, f.err = value, err
	close(f.done)
}

// LastFetch returns when the held document was fetched, if there is one.
func (r *Remote[T]) LastFetch() (time.Time, bool) {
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
