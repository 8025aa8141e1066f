package core_test

import (
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/coretest"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func TestSweepLeavesOnlyWhatIsStillNeeded(t *testing.T) {
	s := coretest.New(t, func(o *core.Options) { o.Config.RateLimits = config.RateLimits{} })
	ctx := t.Context()
	for _, wanted := range []storage.Kind{storage.APIKey, storage.Assertion} {
		out := s.Must(s.StartAnonymous(ctx, core.Caller{}, core.Start{Wanted: wanted, Ceremonies: typed}))
		must(t, s.RecordUses(ctx, map[string]storage.Instant{out.RegistrationID: 1}))
	}
	s.Mailed(ada)
	must(t, s.MailLogin(ctx, core.Caller{}, ada))
	_, err := s.RevokeRegistration(ctx, s.Claimed(ada).RegistrationID)
	must(t, err)
	err = s.RevokeSubject(ctx, core.Caller{}, &tokens.Revocation{Provider: &s.Config.Providers[0], Subject: "unseen", IssuedAt: s.Clock})
	must(t, err)
	s.Verified("kept", ada)
	key := s.Claimed(ada)

	for range 2 { // the first sweep's own events expire too
		s.Wait(91 * day)
		must(t, s.Sweep(ctx))
	}
	must(t, s.Store.View(ctx, s.Config.PublicURL, func(r storage.Reader) error {
		for table, want := range map[string]int{
			"registrations": 2, "registrations_by_status": 2, "users": 1, "subjects": 1, "secrets": 1, "claims": 1,
			"last_uses": 0, "replays": 0, "counters": 0, "events": 0, "events_by_owner": 0, "schedule": 0,
		} {
			if entries, err := r.Scan(table, "\x00", "", 100); err != nil || len(entries) != want {
				t.Errorf("%s holds %d entries (%v), want %d", table, len(entries), err, want)
			}
		}
		return nil
	}))
	if !s.Works(key) {
		t.Error("a claimed API key did not last")
	}
}

func TestSweepKeepsWhatRefusesAnIDJAGThatIsStillValid(t *testing.T) {
	s := coretest.New(t, nil)
	used, revoked := s.Identity("used", ada), s.Identity("revoked", ada)
	used.Identity.ExpiresAt = s.Clock.Add(tokens.MaxLifetime)
	s.Must(s.StartWithIdentity(t.Context(), core.Caller{}, used))
	err := s.RevokeSubject(t.Context(), core.Caller{}, &tokens.Revocation{Provider: &s.Config.Providers[0], Subject: "revoked", IssuedAt: s.Clock})
	must(t, err)

	s.Wait(tokens.MaxLifetime + tokens.ClockSkew)
	must(t, s.Sweep(t.Context()))
	_, err = s.StartWithIdentity(t.Context(), core.Caller{}, used)
	wantReason(t, err, core.Replayed)
	_, err = s.StartWithIdentity(t.Context(), core.Caller{}, revoked)
	wantReason(t, err, core.SubjectRevoked)
}

func TestAKeyStaysPublishedUntilItsLastAssertionEnds(t *testing.T) {
	s := coretest.New(t, nil)
	s.Must(s.StartAnonymous(t.Context(), core.Caller{}, core.Start{Wanted: storage.Assertion, Ceremonies: typed}))
	_, err := s.RotateKeys(t.Context(), false)
	must(t, err)
	for _, step := range []struct {
		wait time.Duration
		keys int
	}{{day, 2}, {2 * time.Hour, 1}} {
		s.Wait(step.wait)
		if keys, err := s.SigningKeys(t.Context()); err != nil || len(keys) != step.keys {
			t.Errorf("%d keys (%v), want %d", len(keys), err, step.keys)
		}
	}
}
