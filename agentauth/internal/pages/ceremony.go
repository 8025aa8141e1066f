package pages

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// question is the page that asks a person about an agent.
type question struct {
	core.Prompt
	Path  string
	Token string
	// Mistake says what was wrong with the code that they typed.
	Mistake string
}

// ceremony has two steps: prove who you are, then decide.
func (s *server) ceremony(v *visit) (err error) {
	path := v.r.URL.Path
	if err := s.Throttle(v.caller); err != nil {
		return err
	}
	ref := core.Visit{Page: path, Token: cmp.Or(v.field("token"), v.r.URL.Query().Get("token"))}
	v.returnTo = protocol.Link(s.Config.PublicURL, path, url.QueryEscape(ref.Token))
	if ref.SignedInAs, err = s.SignedInAs(v.r); err != nil {
		return err
	}
	q := question{Path: path, Token: ref.Token}
	if q.Prompt, err = s.Core.Inspect(v.r.Context(), ref); err != nil {
		if core.ReasonOf(err) == core.Superseded {
			s.CountFailure(v.caller)
		}
		return err
	}
	if !q.Proven && q.Provider != "" {
		// The agent can open this page, and may know the account by a phone number only.
		q.Email = maskAddress(q.Email)
	}
	if v.isPost() {
		return s.act(v, ref, q)
	}
	s.ask(v, http.StatusOK, q)
	return nil
}

func (s *server) ask(v *visit, status int, q question) {
	if q.Proven {
		render(s, v, status, "decide", "Connect an agent to your account?", q)
	} else {
		render(s, v, status, "prove", "First, confirm that it is you", q)
	}
}

func (s *server) act(v *visit, ref core.Visit, q question) error {
	ctx := v.r.Context()
	switch action := v.field("action"); {
	case action == "mail":
		return s.showAfter(v, s.Core.MailLink(ctx, v.caller, ref), checkYourMail(q.Email))
	case action == "refuse":
		return s.showAfter(v, s.Core.Refuse(ctx, v.caller, ref), noticeRefused)
	case action != "approve":
		return noticeBadForm
	case !q.Proven:
		return notices[core.NotSignedIn]
	case !q.ShowsCode:
		return s.approve(v, ref, q)
	}
	shown, err := s.Core.ShowCode(ctx, v.caller, ref)
	if err == nil {
		render(s, v, http.StatusOK, "code", "Give this code to your agent", shown)
	}
	return err
}

func (s *server) approve(v *visit, ref core.Visit, q question) error {
	code := strings.TrimSpace(v.field("user_code"))
	q.Mistake = "Type the six digits that your agent shows you."
	if code != "" {
		err := s.Core.Approve(v.r.Context(), v.caller, ref, code)
		if core.ReasonOf(err) != core.WrongCode {
			return s.showAfter(v, err, noticeApproved)
		}
		s.CountFailure(v.caller)
		if q.TriesLeft--; q.TriesLeft == 0 {
			return noticeLocked
		}
		q.Mistake = "That code is wrong. Check it with your agent and try again."
	}
	s.ask(v, http.StatusBadRequest, q)
	return nil
}

// showAfter shows a notice if the step before it succeeded.
func (s *server) showAfter(v *visit, err error, n *notice) error {
	if err == nil {
		s.show(v, n)
	}
	return err
}

func maskAddress(email string) string {
	return email[:1] + "•••" + email[strings.IndexByte(email, '@'):]
}
