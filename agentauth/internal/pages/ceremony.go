package pages

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

const (
	titleProve     = "First, confirm that it is you"
	titleCheckMail = "Check your email"
	titleDecide    = "Connect an agent to your account?"
)

// question is the page that asks a person about an agent.
type question struct {
	core.Prompt
	Choice choice
	Path   string
	Token  string
	// Mistake says what was wrong with the code that they typed.
	Mistake string
}

// ceremony has two steps: prove who you are, then decide.
func (s *server) ceremony(v *visit) (err error) {
	ref := core.Visit{Page: v.r.URL.Path, Token: cmp.Or(v.field("token"), v.r.URL.Query().Get("token"))}
	v.returnTo = protocol.Link(s.Config.PublicURL, ref.Page, url.QueryEscape(ref.Token))
	if ref.SignedInAs, err = s.provenAs(v); err != nil {
		return err
	}
	q := question{Path: ref.Page, Token: ref.Token}
	if q.Prompt, err = s.Core.Inspect(v.r.Context(), ref); err != nil {
		return err
	}
	if !q.Proven && q.Provider != "" {
		// The agent can open this page, and may know the account by a phone number only.
		q.Email = maskAddress(q.Email)
	}
	switch action := v.field("action"); {
	case !v.isPost():
		return s.ask(v, http.StatusOK, q)
	case action == "mail":
		return s.mailLink(v, ref, q)
	case action == "refuse":
		return s.showAfter(v, s.Core.Refuse(v.r.Context(), v.caller, ref), noticeRefused)
	case action != "approve":
		return noticeBadForm
	case !q.Proven:
		return notices[core.NotSignedIn]
	}
	return s.approve(v, ref, q)
}

func (s *server) ask(v *visit, status int, q question) error {
	if q.Proven {
		return render(s, v, status, "decide", titleDecide, q)
	}
	return render(s, v, status, "prove", titleProve, q)
}

func (s *server) mailLink(v *visit, ref core.Visit, q question) error {
	if s.Config.SignIn == nil {
		v.whenLimited, ref.SignedInAs = s.outOfMails(), ""
	}
	err := s.Core.MailLink(v.r.Context(), v.caller, ref)
	if q.Proven && core.ReasonOf(err) == core.RateLimited {
		return s.ask(v, http.StatusOK, q)
	}
	return s.showAfter(v, err, checkYourMail(q.Email))
}

func (s *server) approve(v *visit, ref core.Visit, q question) (err error) {
	if q.Choice, err = v.choice(); err != nil {
		return err
	}
	if q.ShowsCode {
		err = s.showCode(v, ref, q.Choice.Choice)
	} else if code := strings.TrimSpace(v.field("user_code")); code != "" {
		err = s.showAfter(v, s.Core.Approve(v.r.Context(), v.caller, ref, q.Choice.Choice, code), noticeApproved)
	} else {
		q.Mistake = "Type the six digits that your agent shows you."
		return s.ask(v, http.StatusBadRequest, q)
	}
	switch core.ReasonOf(err) {
	case core.NothingChosen:
		q.Choice.Shortfall = err.Error()
	case core.WrongCode:
		// The claim has few tries of its own, so failures_ip need not hide which were wrong.
		if q.TriesLeft--; q.TriesLeft == 0 {
			return noticeLocked
		}
		q.Mistake = "That code is wrong. Check it with your agent and try again."
	default:
		return err
	}
	return s.ask(v, http.StatusBadRequest, q)
}

func (s *server) showCode(v *visit, ref core.Visit, choice core.Choice) error {
	shown, err := s.Core.ShowCode(v.r.Context(), v.caller, ref, &choice)
	if err != nil {
		return err
	}
	return render(s, v, http.StatusOK, "code", "Give this code to your agent", shown)
}

// showAfter shows a notice if the step before it succeeded.
func (s *server) showAfter(v *visit, err error, n *notice) error {
	if err != nil {
		return err
	}
	return s.show(v, n)
}

func maskAddress(email string) string {
	return email[:1] + "•••" + email[strings.IndexByte(email, '@'):]
}
