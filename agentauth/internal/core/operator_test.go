package core_test

import (
	"context"
	"errors"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/coretest"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func TestAnInterruptedMassRevocationHolds(t *testing.T) {
	s := coretest.New(t, nil)
	key, token := s.Claimed(ada), s.Verified("subject", ada)
	claim, code := s.Mailed(ada)

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	if _, err := s.RevokeAll(ctx, "", func(int) { interrupt() }); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v, want the interruption", err)
	}
	_, err := s.SubmitCode(t.Context(), core.Caller{}, claim, code)
	wantReason(t, err, core.InvalidClaimToken)
	if anew := s.Verified("subject", ada); s.Works(key) || s.Works(token) || !s.Works(anew) {
		t.Errorf("the old key works: %v; the old token: %v; the new one: %v", s.Works(key), s.Works(token), s.Works(anew))
	}
}

// failing is a store in which one table can be neither read nor written.
type failing struct {
	storage.Store
	storage.Tx
	table *string
}

var errDisk = errors.New("the disk failed")

func (f failing) Update(ctx context.Context, site string, fn func(storage.Tx) error) error {
	return f.Store.Update(ctx, site, func(tx storage.Tx) error { return fn(failing{Tx: tx, table: f.table}) })
}

func (f failing) Get(table, key string) ([]byte, error) {
	if table == *f.table {
		return nil, errDisk
	}
	return f.Tx.Get(table, key)
}

func (f failing) Put(table, key string, value []byte) error {
	if table == *f.table {
		return errDisk
	}
	return f.Tx.Put(table, key, value)
}

func TestAStoreFailureIsNeverTakenForAnAnswer(t *testing.T) {
	var table string
	s := coretest.New(t, func(o *core.Options) { o.Store = failing{Store: o.Store, table: &table} })
	claim, code := s.Mailed(ada)
	for _, table = range []string{"site", "secrets", "registrations", "claims", "counters", "users", "sequences"} {
		if _, err := s.SubmitCode(t.Context(), core.Caller{}, claim, code); !errors.Is(err, errDisk) {
			t.Errorf("a claim without %s: %v, want the store's error", table, err)
		}
	}
	start := s.Identity("subject", ada)
	start.Wanted = storage.Assertion
	for _, table = range []string{"subjects", "replays", "keyring"} {
		if _, err := s.StartWithIdentity(t.Context(), core.Caller{}, start); !errors.Is(err, errDisk) {
			t.Errorf("an ID-JAG without %s: %v, want the store's error", table, err)
		}
	}
	table = ""
	s.Must(s.SubmitCode(t.Context(), core.Caller{}, claim, code))
	s.Must(s.StartWithIdentity(t.Context(), core.Caller{}, start))
}

func TestNetworkGroupsIPv6ByPrefix(t *testing.T) {
	for ip, want := range map[string]string{
		"192.0.2.1": "192.0.2.1", "::ffff:192.0.2.1": "192.0.2.1", "2001:db8::1:2:3:4": "2001:db8::/64",
		"fe80::1%eth0": "fe80::/64", "": "unknown", "@": "unknown",
	} {
		if got := (core.Caller{IP: ip}).Network(); got != want {
			t.Errorf("Network(%q) = %q, want %q", ip, got, want)
		}
	}
}
