package clients

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/limiter"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

const maxCopies = 1024

// Fetches a minute of what is not held. No one address can use up a host's
// share, and no one host the site's.
const (
	fetchesPerAddress = 60
	fetchesPerHost    = 120
	fetchesPerSite    = 600
)

var freshness = outbound.Freshness{Least: time.Second, Default: 5 * time.Minute, Most: time.Hour}

// Asker is who made the gateway look for a client.
type Asker struct {
	// Address is the caller's, as rate limits name it.
	Address string
	// Vouched, if set, is asked once the budget for fetches is spent. It reports
	// whether the request holds a grant of that client, which no neighbour may then block.
	Vouched func(clientID string) bool
}

// Memory holds what was fetched from one site's clients. It is meant to outlive
// configuration reloads, and needs no closing. It is safe for concurrent use.
type Memory struct {
	documents shelf[Client]
	keySets   shelf[tokens.ClientKeys]
	fetches   *limiter.Limiter
}

// NewMemory returns a memory that holds nothing.
func NewMemory() *Memory {
	return &Memory{documents: newShelf[Client](), keySets: newShelf[tokens.ClientKeys](), fetches: limiter.New()}
}

// mayFetch counts a fetch, unless that would exceed a budget.
func (m *Memory) mayFetch(address, host string, now time.Time) bool {
	for _, budget := range []struct {
		key   string
		count int
	}{{"address " + address, fetchesPerAddress}, {"host " + host, fetchesPerHost}, {"site", fetchesPerSite}} {
		if m.fetches.Take(budget.key, config.Limit{Count: budget.count, Window: config.Duration(time.Minute)}, now) > 0 {
			return false
		}
	}
	return true
}

// shelf holds copies by their URLs. Those that never loaded are kept apart, so
// that no flood of bad URLs can push out a good copy.
type shelf[T any] struct {
	good, tried *otter.Cache[string, *outbound.Remote[T]]
}

func newShelf[T any]() shelf[T] {
	options := &otter.Options[string, *outbound.Remote[T]]{MaximumSize: maxCopies}
	return shelf[T]{good: otter.Must(options), tried: otter.Must(options)}
}

func (s *shelf[T]) at(url string) *outbound.Remote[T] {
	remote, found := s.good.GetIfPresent(url)
	if !found {
		remote, _ = s.tried.ComputeIfAbsent(url, func() (*outbound.Remote[T], bool) { return new(outbound.Remote[T]), false })
	}
	return remote
}

// source is something that a client publishes.
type source[T any] struct {
	registry      *Registry
	shelf         *shelf[T]
	what          string
	clientID, url string
	limit         int
	parse         func([]byte) (*T, error)
}

func (s source[T]) get(ctx context.Context, asker Asker) (*T, error) {
	r, remote := s.registry, s.shelf.at(s.url)
	if remote.IsCold(r.now()) && !s.mayFetch(asker) {
		return nil, refuse(CodeUnavailable, "Too many unknown clients were looked up; try again in a minute.")
	}
	value, _, err := remote.Get(ctx, r.now, s.load)
	if err != nil {
		return nil, s.refusal(err)
	}
	s.shelf.good.SetIfAbsent(s.url, remote)
	s.shelf.tried.Invalidate(s.url)
	return value, nil
}

// refetch is for a caller who found the result of get lacking.
func (s source[T]) refetch(ctx context.Context) (*T, error) {
	value, err := s.shelf.at(s.url).Refetch(ctx, s.registry.now, s.load)
	if err != nil {
		return nil, s.refusal(err)
	}
	return value, nil
}

func (s source[T]) mayFetch(asker Asker) bool {
	r := s.registry
	location, err := url.Parse(s.url)
	return r.isListed(s.clientID) ||
		err == nil && r.memory.mayFetch(asker.Address, hostOf(location), r.now()) ||
		asker.Vouched != nil && asker.Vouched(s.clientID)
}

func hostOf(u *url.URL) string { return strings.ToLower(u.Hostname()) }

// flaw is the client's fault, as opposed to an outage. Its text may be shown.
type flaw struct {
	error
	// withdraws is whether the client surely meant it. A host that turns data
	// centres away may do so by a redirect or a page.
	withdraws bool
}

func (f flaw) Is(target error) bool { return f.withdraws && target == outbound.ErrGone }

func (s source[T]) load(ctx context.Context) (*T, time.Duration, error) {
	data, header, err := outbound.Fetch(ctx, s.registry.http, s.url, s.limit)
	status, _ := errors.AsType[outbound.StatusError](err)
	switch {
	case err == nil:
		var value *T
		if value, err = s.parse(data); err == nil {
			return value, freshness.Of(header), nil
		}
		_, notObject := decodeObject[struct{}](data)
		err = flaw{err, notObject == nil}
	case status == http.StatusNotFound, status == http.StatusGone:
		err = flaw{status, true}
	case status/100 == 3:
		err = flaw{errors.New("it answered with a redirect, which is not followed"), false}
	case errors.Is(err, outbound.ErrTooLarge):
		err = flaw{err, false}
	case errors.Is(err, outbound.ErrSpecialAddress):
		err = flaw{outbound.ErrSpecialAddress, false}
	}
	s.registry.log.Info("cannot use a client's "+s.what, "url", s.url, "error", err)
	return nil, 0, err
}

// refusal leaves an outage's details to the log: they would describe the
// network to a stranger.
func (s source[T]) refusal(err error) error {
	if flaw, ok := errors.AsType[flaw](err); ok {
		return refuse(CodeInvalidClient, "The client's %s is not usable, since %v; the client's maker must correct it.", s.what, flaw)
	}
	return refuse(CodeUnavailable, "The client's %s cannot be fetched at the moment; try again later.", s.what)
}
