// Package coretest gives tests a core on a real store, with a clock, a mailbox
// and a directory that they control.
package coretest

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/freshness"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage/bolt"
)

// Site is a core and its surroundings. Only one goroutine may change them.
type Site struct {
	*core.Core
	Config  *config.Config
	Store   storage.Store
	Tracker *freshness.Tracker

	Clock    time.Time
	Accounts map[string]*directory.Account
	// Stale is what a look-up finds in place of Accounts, as from a cache.
	Stale map[string]*directory.Account
	// Unreachable is an address about which the directory cannot tell.
	Unreachable string
	Mails       []mail.Message
	Events      []*storage.Event

	t testing.TB
}

// New returns a site with every flow on and no rate limits, after change has
// had its way with the options. The directory counts if Config.Users is set.
func New(t testing.TB, change func(*core.Options)) *Site {
	store, err := bolt.Open(filepath.Join(t.TempDir(), "store.db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	s := &Site{
		t: t, Store: store, Tracker: freshness.NewTracker(), Clock: time.Now().Truncate(time.Second),
		Accounts: map[string]*directory.Account{},
		Config: &config.Config{
			PublicURL: "https://api.example.com", VerifiedEmail: true, Anonymous: &config.Anonymous{Scopes: []string{config.ScopeRead}},
			Providers: []config.Provider{{Issuer: "https://idp.example.com", FirstLink: config.FirstLinkTrust}},
			Mail:      &config.Mail{Dir: "unused"}, RateLimits: config.RateLimits{Off: true},
		},
	}
	options := core.Options{
		Config: s.Config, Store: store, Tracker: s.Tracker,
		Mailer: surroundings{s}, Observer: surroundings{s}, Now: func() time.Time { return s.Clock },
	}
	if change != nil {
		change(&options)
	}
	if s.Config.SetDefaults(); s.Config.Users != nil {
		options.Directory = surroundings{s}
	}
	s.Core = core.New(options)
	return s
}

// Must fails the test on an error.
func (s *Site) Must(out core.Outcome, err error) core.Outcome {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
	return out
}

// Wait moves the clock.
func (s *Site) Wait(d time.Duration) { s.Clock = s.Clock.Add(d) }

// Identity returns a fresh ID-JAG of the site's provider, as if verified.
func (s *Site) Identity(subject, email string) core.IdentityStart {
	return core.IdentityStart{
		Start: core.Start{Type: "test", Wanted: storage.AccessToken},
		Identity: &tokens.Identity{
			Provider: &s.Config.Providers[0], Subject: subject, Email: email, TokenID: rand.Text(), Platform: "example-agent",
			IssuedAt: s.Clock, ExpiresAt: s.Clock.Add(5 * time.Minute),
		},
	}
}

// Verified registers an agent with a fresh ID-JAG.
func (s *Site) Verified(subject, email string) core.Outcome {
	s.t.Helper()
	return s.Must(s.StartWithIdentity(s.t.Context(), core.Caller{}, s.Identity(subject, email)))
}

// Mailed registers an agent by email, and returns its claim and the mailed code.
func (s *Site) Mailed(email string) (core.ClaimRef, string) {
	s.t.Helper()
	out := s.Must(s.StartByEmail(s.t.Context(), core.Caller{}, core.Start{Wanted: storage.APIKey, Ceremonies: []storage.Ceremony{storage.MailedCode}}, email))
	return core.ClaimRef{Token: out.Claim.Token, Ceremony: storage.MailedCode}, s.Mails[len(s.Mails)-1].Code
}

// Claimed returns the outcome, with an API key, of a whole claim by email.
func (s *Site) Claimed(email string) core.Outcome {
	s.t.Helper()
	claim, code := s.Mailed(email)
	return s.Must(s.SubmitCode(s.t.Context(), core.Caller{}, claim, code))
}

// Works reports whether the store counts an outcome's bearer token as live.
func (s *Site) Works(out core.Outcome) bool {
	s.t.Helper()
	facts, err := s.Lookup(s.t.Context(), sha256.Sum256([]byte(out.Bearer.Token)))
	if err != nil {
		s.t.Fatal(err)
	}
	return facts != nil && !facts.Dead
}

type surroundings struct{ *Site }

func (s surroundings) Send(_ context.Context, message mail.Message) error {
	s.Mails = append(s.Mails, message)
	return nil
}

func (s surroundings) Lookup(ctx context.Context, email string) (*directory.Account, error) {
	if account, cached := s.Stale[email]; cached {
		return account, nil
	}
	return s.Check(ctx, email)
}

func (s surroundings) Check(_ context.Context, email string) (*directory.Account, error) {
	if email == s.Unreachable {
		return nil, errors.New("no answer")
	}
	return s.Accounts[email], nil
}

func (s surroundings) Audited(event *storage.Event)       { s.Events = append(s.Events, event) }
func (surroundings) Unconfirmed(*storage.Event)           {}
func (surroundings) Run(context.Context, func())          {}
func (surroundings) Transacted(bool, time.Duration, bool) {}
