package directory

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"strings"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
)

const (
	fetchTimeout = 5 * time.Second
	maxFetches   = 16
	maxCached    = 100_000

	// How long past its recheck an account serves while fetches fail.
	grace = time.Hour

	// Short, so that a person who was just onboarded gets in soon.
	maxUnknownAge = 10 * time.Second

	// For this long after a failure, requests do not wait for another one.
	failureMemory = 10 * time.Second
)

// HTTP is a directory in the application's own API, behind a cache.
type HTTP struct {
	endpoint      *endpoint
	recheck       time.Duration
	log           *slog.Logger
	admitsUnknown bool

	// clock gives the time since the directory was made. Unlike a time.Time,
	// that fits in an atomic and stays monotonic there.
	clock func() time.Duration

	cache     *otter.Cache[string, *entry]
	flights   singleflight.Group
	fetches   chan struct{} // one token per fetch in flight
	refreshes chan struct{} // one token per background refresh

	unreachableUntil deadline
	quietUntil       deadline // keeps an outage from flooding the log
}

// entry is the cache's state for one address.
type entry struct {
	answer atomic.Pointer[answer]

	wantedUntil  deadline // set by use: Run keeps the answer fresh until then
	failingUntil deadline // set by a failed fetch
	retryAt      deadline
	refreshing   atomic.Bool
}

// answer is what the application said, and when it was asked.
type answer struct {
	account *Account
	asked   time.Duration
}

// deadline is a reading of [HTTP.clock]. The zero deadline has passed.
type deadline struct{ at atomic.Int64 }

func (d *deadline) set(at time.Duration)         { d.at.Store(int64(at)) }
func (d *deadline) ahead(now time.Duration) bool { return int64(now) < d.at.Load() }

// HTTPOptions is what an [HTTP] is made from.
type HTTPOptions struct {
	config.UsersHTTP
	// AdmitsUnknown means that agents act for people without an account too.
	// Then "no account" is refreshed, and outlasts an outage, as an account does.
	AdmitsUnknown bool
}

// NewHTTP returns a directory that asks cfg.URL. It sends nothing yet.
func NewHTTP(cfg HTTPOptions, now func() time.Time, log *slog.Logger) *HTTP {
	start := now()
	return &HTTP{
		endpoint:      newEndpoint(cfg.UsersHTTP),
		admitsUnknown: cfg.AdmitsUnknown,
		recheck:       cfg.Recheck.Std(),
		log:           log,
		clock:         func() time.Duration { return now().Sub(start) },
		cache:         otter.Must(&otter.Options[string, *entry]{MaximumSize: maxCached}),
		fetches:       make(chan struct{}, maxFetches),
		refreshes:     make(chan struct{}, maxRefreshes),
	}
}

// Lookup implements [Directory]. While fetches fail, a known account serves
// until an hour past its recheck.
func (h *HTTP) Lookup(ctx context.Context, email string) (*Account, error) {
	cached, isCached := h.cache.GetIfPresent(email)
	if isCached {
		now, last := h.clock(), cached.answer.Load()
		h.markUsed(cached, now)
		if h.fresh(last, now) {
			return last.account, nil
		}
		if h.inGrace(last, now) && h.notWorthWaiting(cached, now) {
			h.tryRefresh(email, cached, now)
			return last.account, nil
		}
	}
	fetched, err := h.await(ctx, email)
	switch {
	case fetched != nil:
		h.markUsed(fetched, h.clock())
		return fetched.answer.Load().account, nil
	case isCached && ctx.Err() == nil:
		if last := cached.answer.Load(); h.inGrace(last, h.clock()) {
			return last.account, nil
		}
	}
	return nil, err
}

// Check implements [Directory].
func (h *HTTP) Check(ctx context.Context, email string) (*Account, error) {
	fetched, err := h.await(ctx, email)
	if fetched == nil {
		return nil, err
	}
	return fetched.answer.Load().account, nil
}

// admits reports whether agents can be at work on the strength of an answer.
func (h *HTTP) admits(last *answer) bool { return last.account != nil || h.admitsUnknown }

func (h *HTTP) fresh(last *answer, now time.Duration) bool {
	if !h.admits(last) {
		return now-last.asked < min(h.recheck, maxUnknownAge)
	}
	return now-last.asked < h.recheck
}

func (h *HTTP) inGrace(last *answer, now time.Duration) bool {
	return h.admits(last) && now-last.asked < h.recheck+grace
}

// notWorthWaiting reports whether the application is failing, or has let a
// refresh run late.
func (h *HTTP) notWorthWaiting(e *entry, now time.Duration) bool {
	return e.refreshing.Load() || e.failingUntil.ahead(now) || h.unreachableUntil.ahead(now)
}

// await starts or joins the one fetch for an address. It returns the entry
// that holds the new answer, or nothing for text that is not an address.
func (h *HTTP) await(ctx context.Context, email string) (*entry, error) {
	if address.Canonical(email) == "" || email != strings.TrimSpace(email) {
		return nil, nil
	}
	flight := h.flights.DoChan(email, func() (any, error) { return h.update(email) })
	select {
	case <-ctx.Done():
		return nil, fmt.Errorf("users http: %w", ctx.Err())
	case result := <-flight:
		if result.Err != nil {
			return nil, fmt.Errorf("users http: %w", result.Err)
		}
		return result.Val.(*entry), nil
	}
}

// update fetches an address and records the outcome. It has a context of its
// own, since one caller that hangs up must not fail the others.
func (h *HTTP) update(email string) (*entry, error) {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	asked := h.clock()
	account, err := h.fetchInTurn(ctx, email)
	if reason, absent := errors.AsType[absence](err); absent {
		h.logAbsence(email, reason)
	} else if err != nil {
		h.recordFailure(email, err)
		return nil, err
	}
	h.unreachableUntil.set(0)
	return h.record(email, &answer{account: account, asked: asked}), nil
}

// logAbsence does not repeat itself while an answer is cached.
func (h *HTTP) logAbsence(email string, reason absence) {
	level := slog.LevelInfo
	if cached, ok := h.cache.GetEntryQuietly(email); ok {
		if cached.Value.answer.Load().account == nil {
			return
		}
		level = slog.LevelWarn
	}
	h.log.Log(context.Background(), level, "users http knows no account for an address", "email", email, "reason", string(reason))
}

func (h *HTTP) fetchInTurn(ctx context.Context, email string) (*Account, error) {
	select {
	case h.fetches <- struct{}{}:
		defer func() { <-h.fetches }()
		return h.endpoint.fetch(ctx, email)
	case <-ctx.Done():
		return nil, errors.New("the application answers too slowly for the look-ups that are waiting")
	}
}

func (h *HTTP) record(email string, next *answer) *entry {
	cached, ok := h.cache.GetEntryQuietly(email)
	if !ok {
		created := new(entry)
		created.answer.Store(next)
		h.cache.Set(email, created)
		return created
	}
	e := cached.Value
	if old := e.answer.Load().account; old != nil && next.account != nil && old.Spelling == next.account.Spelling && maps.Equal(old.Attributes, next.account.Attributes) {
		next.account = old
	}
	e.answer.Store(next)
	e.failingUntil.set(0)
	e.retryAt.set(0)
	return e
}

func (h *HTTP) recordFailure(email string, err error) {
	now := h.clock()
	if errors.Is(err, errUnreachable) {
		h.unreachableUntil.set(now + failureMemory)
	}
	if cached, ok := h.cache.GetEntryQuietly(email); ok {
		cached.Value.failingUntil.set(now + failureMemory)
		cached.Value.retryAt.set(now + min(h.recheck, failureMemory)/2)
	}
	if !h.quietUntil.ahead(now) {
		h.quietUntil.set(now + time.Minute)
		h.log.Warn("a users http look-up failed; known accounts serve until an hour past their recheck", "error", err)
	}
}
