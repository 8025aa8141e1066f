package core_test

import (
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/coretest"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func TestMailsHoldNoCodeForADayAfterTheTwentiethGuess(t *testing.T) {
	s := coretest.New(t, nil)
	guess := func(times int) {
		for range times {
			claim, _ := s.Mailed(ada)
			_, err := s.SubmitCode(t.Context(), core.Caller{}, claim, "wrong")
			wantReason(t, err, core.WrongCode)
		}
	}
	guess(19)
	s.Wait(23 * time.Hour)
	earlier, earlierCode := s.Mailed(ada)
	guess(1)
	_, err := s.SubmitCode(t.Context(), core.Caller{}, earlier, earlierCode)
	wantReason(t, err, core.NoCode)

	s.Wait(day - time.Second)
	claim, code := s.Mailed(ada)
	if code != "" {
		t.Fatal("a mail holds a code within a day of the twentieth guess")
	}
	shown, err := s.ShowCode(t.Context(), core.Caller{}, lastLink(s), nil)
	must(t, err)
	s.Must(s.SubmitCode(t.Context(), core.Caller{}, claim, shown.Code))

	s.Wait(time.Second)
	if !s.Works(s.Claimed(ada)) {
		t.Error("mailed codes do not work again after a day")
	}
}

func TestOneLinkShowsOnlySoManyCodes(t *testing.T) {
	s := coretest.New(t, nil)
	s.Mailed(ada)
	for range 20 {
		_, err := s.ShowCode(t.Context(), core.Caller{}, lastLink(s), nil)
		must(t, err)
	}
	_, err := s.ShowCode(t.Context(), core.Caller{}, lastLink(s), nil)
	wantReason(t, err, core.RateLimited)
}

var typed = []storage.Ceremony{storage.TypedCode, storage.ReadBack}

func visitOf(link string) core.Visit {
	page, token, _ := strings.Cut(strings.TrimPrefix(link, "https://api.example.com"), "?token=")
	return core.Visit{Page: page, Token: token}
}

func lastLink(s *coretest.Site) core.Visit { return visitOf(s.Mails[len(s.Mails)-1].Link) }

func stepUp(t *testing.T, s *coretest.Site) (core.Outcome, error) {
	start := s.Identity("subject", ada)
	start.Ceremonies, start.Identity.Scopes = typed, []string{config.ScopeRead}
	return s.StartWithIdentity(t.Context(), core.Caller{}, start)
}

func confirmAll(o *core.Options) { o.Config.Providers[0].FirstLink = config.FirstLinkConfirmAll }

func TestAFreshIDJAGBringsNoNewGuesses(t *testing.T) {
	s := coretest.New(t, confirmAll)
	for range 5 {
		out := s.Must(stepUp(t, s))
		must(t, s.MailLink(t.Context(), core.Caller{}, visitOf(out.Attempt.URLs[storage.TypedCode])))
		wantReason(t, s.Approve(t.Context(), core.Caller{}, lastLink(s), core.Choice{Scopes: s.Config.Grant}, "wrong"), core.WrongCode)
	}
	_, err := stepUp(t, s)
	wantReason(t, err, core.ClaimExpired)
	s.Wait(time.Hour)
	s.Must(stepUp(t, s))
}

func TestTheOwnerIsShownAllThatALinkAllows(t *testing.T) {
	s := coretest.New(t, confirmAll)
	prompt, err := s.Inspect(t.Context(), visitOf(s.Must(stepUp(t, s)).Attempt.URLs[storage.TypedCode]))
	if err != nil || len(prompt.Scopes) != 2 {
		t.Errorf("an ID-JAG for one scope shows %+v (%v), want the provider's two", prompt.Request, err)
	}
}
