package core_test

import (
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/coretest"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
)

const (
	ada = "ada@example.com"
	day = 24 * time.Hour
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantReason(t *testing.T, err error, want core.Reason) {
	t.Helper()
	if got := core.ReasonOf(err); got != want {
		t.Fatalf("got reason %d (%v), want %d", got, err, want)
	}
}

func TestAnAbsenceRevokesOnlyAfterADay(t *testing.T) {
	for name, test := range map[string]struct {
		policy  config.UnknownUsers
		away    time.Duration
		backAs  string
		survive bool
	}{
		"back just in time":             {config.RejectUnknownUsers, day - time.Second, "7", true},
		"back too late":                 {config.RejectUnknownUsers, day, "7", false},
		"back as someone else":          {config.RejectUnknownUsers, time.Second, "8", false},
		"back with the id cut off":      {config.RejectUnknownUsers, time.Second, "", true},
		"absence is allowed":            {config.CreateUnknownUsers, 2 * day, "7", true},
		"but replacement still revokes": {config.CreateUnknownUsers, time.Second, "8", false},
	} {
		t.Run(name, func(t *testing.T) {
			s := coretest.New(t, func(o *core.Options) { o.Config.Users, o.Config.UnknownUsers = new(config.Users), test.policy })
			s.Accounts[ada] = &directory.Account{ID: "7"}
			key := s.Claimed(ada)

			delete(s.Accounts, ada)
			must(t, s.RollCall(t.Context()))
			s.Wait(test.away)
			s.Accounts[ada] = &directory.Account{ID: test.backAs}
			must(t, s.RollCall(t.Context()))
			s.Wait(2 * day) // a return starts the count anew
			s.Accounts[ada] = &directory.Account{ID: "7"}
			must(t, s.RollCall(t.Context()))

			if s.Works(key) != test.survive {
				t.Errorf("the key works: %v, want %v", !test.survive, test.survive)
			}
		})
	}
}

func TestAnAddressesNextHolderInheritsNoLink(t *testing.T) {
	s := coretest.New(t, func(o *core.Options) { o.Config.Users = new(config.Users) })
	s.Accounts[ada] = &directory.Account{ID: "7"}
	old := s.Verified("subject", ada)

	s.Accounts[ada] = &directory.Account{ID: "8"}
	_, err := s.StartWithIdentity(t.Context(), core.Caller{}, s.Identity("subject", "moved@example.com"))
	wantReason(t, err, core.AccessDenied)
	if s.Works(old) {
		t.Error("the earlier holder's token works")
	}
}

func TestACachedAccountRevokesNobody(t *testing.T) {
	s := coretest.New(t, func(o *core.Options) { o.Config.Users = new(config.Users) })
	s.Accounts[ada] = &directory.Account{ID: "8"}
	key := s.Claimed(ada)
	s.Stale = map[string]*directory.Account{ada: {ID: "7"}}
	if token := s.Verified("subject", ada); !s.Works(key) || !s.Works(token) {
		t.Error("an answer from before the address changed hands revoked its new holder")
	}
}

func TestARollCallGoesOnPastAUserWhoCannotBeChecked(t *testing.T) {
	s := coretest.New(t, func(o *core.Options) { o.Config.Users = new(config.Users) })
	s.Accounts["first@example.com"], s.Accounts[ada] = &directory.Account{ID: "1"}, &directory.Account{ID: "7"}
	s.Claimed("first@example.com")
	s.Wait(time.Second) // users are called oldest first
	key := s.Claimed(ada)
	s.Unreachable, s.Accounts[ada] = "first@example.com", &directory.Account{ID: "8"}
	if err := s.RollCall(t.Context()); err == nil || s.Works(key) {
		t.Errorf("the roll call returned %v, and the replaced user's key works: %v", err, s.Works(key))
	}
}
