package core_test

import (
	"strings"
	"testing"
	"time"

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
	_, token, _ := strings.Cut(s.Mails[len(s.Mails)-1].Link, "token=")
	shown, err := s.ShowCode(t.Context(), core.Caller{}, core.Visit{Token: token, Channel: storage.ByMail})
	must(t, err)
	s.Must(s.SubmitCode(t.Context(), core.Caller{}, claim, shown.Code))

	s.Wait(time.Second)
	if !s.Works(s.Claimed(ada)) {
		t.Error("mailed codes do not work again after a day")
	}
}
