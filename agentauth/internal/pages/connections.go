package pages

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

type connectionList struct {
	Email       string
	Connections []connection
	Revoked     bool
	CanSignOut  bool
}

type connection struct {
	ID         string
	Agent      storage.Agent
	Provider   string
	Platform   string
	Scopes     []config.Scope
	Receiver   string
	Resource   string
	EndsAt     time.Time
	Since      time.Time
	LastUsedAt time.Time
}

const mistakeInAddress = "That does not look like an email address."

type loginForm struct {
	Email   string
	Mistake string
	Expired bool
}

// connections lets a person see and revoke their agents. Only a cookie opens
// it, never an Authorization header, so no agent's token does.
func (s *server) connections(v *visit) error {
	v.returnTo = s.Config.PublicURL + protocol.Connections
	if !s.Config.CanSignIn() {
		return noticeNoSignIn
	}
	if v.field("action") == "sign_out" && s.SignIn == nil {
		s.setLogin(v, "")
		return s.showAfter(v, s.Core.LogOut(v.r.Context(), front.Cookie(v.r, front.LoginCookie)), noticeLoggedOut)
	}
	if s.Config.SignIn == nil {
		return s.connectionsByMail(v)
	}
	email, err := s.SignedInAs(v.r)
	if err != nil {
		return err
	}
	if email == "" {
		return s.sendToLogin(v)
	}
	return s.manage(v, email)
}

func (s *server) connectionsByMail(v *visit) error {
	if v.field("action") == "mail" {
		return s.mailLogin(v)
	}
	token, fromLink := v.r.URL.Query().Get("token"), true
	if token == "" || v.isPost() {
		token, fromLink = front.Cookie(v.r, front.LoginCookie), false
	}
	email, err := s.Core.LoggedIn(v.r.Context(), token)
	switch {
	case err != nil:
		return err
	case email == "" && (fromLink || v.isPost()):
		return s.askAddress(v, http.StatusForbidden, loginForm{Expired: true})
	case email == "":
		return s.askAddress(v, http.StatusOK, loginForm{})
	case fromLink:
		// The cookie holds the link's own token, so opening it stores nothing and
		// signing out ends both. This moves it out of the address bar and the history.
		s.setLogin(v, token)
		http.Redirect(v.w, v.r, v.returnTo, http.StatusSeeOther)
		return nil
	}
	return s.manage(v, email)
}

func (s *server) askAddress(v *visit, status int, form loginForm) error {
	return render(s, v, status, "login", "See the agents that act for you", form)
}

func (s *server) mailLogin(v *visit) error {
	email := strings.TrimSpace(v.field("email"))
	err := s.Core.MailLogin(v.r.Context(), v.caller, email)
	if core.ReasonOf(err) == core.InvalidEmail {
		return s.askAddress(v, http.StatusBadRequest, loginForm{Email: email, Mistake: mistakeInAddress})
	}
	if refusal, ok := errors.AsType[*core.Refusal](err); ok && refusal.Limit == core.MailAddressLimit {
		_ = s.Throttle(v.caller, err, false) // counted, but no failure to the person
		return s.show(v, &notice{status: http.StatusOK, Mark: markMail, Title: titleCheckMail,
			Text: "We sent a link to " + email + " in the last few minutes, and it still works. Open the latest one."})
	}
	if core.ReasonOf(err) == core.RateLimited {
		s.mailOwner(v, email)
		v.whenLimited = noticeOwnersOnly
	}
	return s.showAfter(v, err, checkYourMail(email))
}

// mailOwner runs apart from its request, so that the time which that takes does
// not tell who has agents.
func (s *server) mailOwner(v *visit, email string) {
	s.ownerMails <- struct{}{}
	go func() {
		defer func() { <-s.ownerMails }()
		if err := s.Core.MailOwner(context.WithoutCancel(v.r.Context()), v.caller, email); err != nil {
			s.Log.Error("mailing an owner their sign-in link failed", "error", err.Error())
		}
	}()
}

func (s *server) manage(v *visit, given string) error {
	email, ctx := address.Canonical(given), v.r.Context()
	if v.isPost() {
		if v.field("action") != "revoke" {
			return noticeBadForm
		}
		if err := s.Core.Disconnect(ctx, v.caller, email, v.field("registration")); err != nil {
			return err
		}
	}
	agents, err := s.Core.Connections(ctx, email)
	if err != nil {
		return err
	}
	list := connectionList{Email: email, Revoked: v.isPost(), CanSignOut: s.SignIn == nil}
	for _, agent := range agents {
		list.Connections = append(list.Connections, connection{
			ID: agent.ID, Agent: agent.Agent, Receiver: agent.Receiver, Provider: s.Core.ProviderName(agent.Issuer), Platform: agent.Platform,
			Scopes: s.Config.DescribeScopes(agent.Terms.Scopes), Resource: agent.Terms.Resource, EndsAt: agent.Terms.EndsAt.Time(),
			Since: agent.LinkedAt.Time(), LastUsedAt: agent.LastUsedAt.Time(),
		})
	}
	return render(s, v, http.StatusOK, "connections", "Your agents", list)
}
