package core_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/coretest"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func TestAnAgentCannotUseUpItsOwnersSignIn(t *testing.T) {
	s := coretest.New(t, func(o *core.Options) { o.Config.RateLimits = config.RateLimits{} })
	var err error
	for range 6 {
		_, err = s.StartByEmail(t.Context(), core.Caller{}, core.Start{Ceremonies: []storage.Ceremony{storage.MailedCode}}, ada)
	}
	wantReason(t, err, core.RateLimited)
	for range 5 {
		must(t, s.MailLogin(t.Context(), core.Caller{}, ada))
	}
	wantReason(t, s.MailLogin(t.Context(), core.Caller{}, ada), core.RateLimited)
}

func TestConnectionsListWhatCanStillAct(t *testing.T) {
	s := coretest.New(t, nil)
	must(t, s.RevokeToken(t.Context(), core.Caller{}, s.Claimed(ada).Bearer.Token))
	s.Verified("subject", ada)
	narrow := s.Identity("subject", ada)
	narrow.Identity.Scopes = []string{config.ScopeRead}
	delegation := s.Must(s.StartWithIdentity(t.Context(), core.Caller{}, narrow))

	list, err := s.Connections(t.Context(), ada)
	must(t, err)
	if len(list) != 1 || list[0].ID != delegation.RegistrationID || !slices.Equal(list[0].Scopes, s.Config.Grant) {
		t.Errorf("listed %+v; want only the delegation, with the scopes of both its tokens", list)
	}
}

type countingWrites struct {
	storage.Store
	writes *int
}

func (c countingWrites) Update(ctx context.Context, site string, fn func(storage.Tx) error) error {
	*c.writes++
	return c.Store.Update(ctx, site, fn)
}

func TestMadeUpTokensDoNotQueueAmongTheWriters(t *testing.T) {
	writes := 0
	s := coretest.New(t, func(o *core.Options) { o.Store = countingWrites{o.Store, &writes} })
	must(t, s.RevokeToken(t.Context(), core.Caller{}, "agt_made-up"))
	must(t, s.LogOut(t.Context(), "lgn_made-up"))
	if writes != 0 {
		t.Errorf("%d write transactions", writes)
	}
}

type failingMailer struct{}

func (failingMailer) Send(context.Context, mail.Message) error { return errors.New("450 try later") }

func TestAFailedMailGivesBackOnlyWhatItCost(t *testing.T) {
	onePerHour := func(o *core.Options) {
		o.Config.RateLimits = config.RateLimits{Mail: config.Limit{Count: 1, Window: config.Duration(time.Hour)}}
	}
	s := coretest.New(t, onePerHour)
	failing := coretest.New(t, func(o *core.Options) {
		onePerHour(o)
		o.Store, o.Mailer = s.Store, failingMailer{}
	})
	s.Verified("subject", ada)
	if failing.MailLogin(t.Context(), core.Caller{}, "bob@example.com") == nil {
		t.Fatal("the mail did not fail")
	}
	must(t, s.MailLogin(t.Context(), core.Caller{}, "bob@example.com"))

	if failing.MailOwner(t.Context(), core.Caller{}, ada) == nil {
		t.Fatal("the owner's mail did not fail")
	}
	wantReason(t, s.MailLogin(t.Context(), core.Caller{}, "cy@example.com"), core.RateLimited)
	must(t, s.MailOwner(t.Context(), core.Caller{}, ada))
	if last := s.Mails[len(s.Mails)-1]; last.To != ada {
		t.Errorf("the last mail went to %s, not to the owner whose link was lost", last.To)
	}
}
