package pages

import (
	"net/http"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// The cookie holds the mailed link's token, so opening the link stores nothing,
// and signing out ends both.
const loginCookie = "agent_auth_login"

type connectionList struct {
	Email       string
	Connections []connection
	Revoked     bool
	CanSignOut  bool
}

type connection struct {
	ID         string
	Provider   string
	Platform   string
	Scopes     []config.Scope
	Since      time.Time
	LastUsedAt time.Time
}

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
	if s.SignIn == nil {
		return s.connectionsByMail(v)
	}
	email, err := s.SignedInAs(v.r)
	if err != nil {
		return err
	}
	if email == "" {
		s.sendToLogin(v)
		return nil
	}
	return s.manage(v, email)
}

func (s *server) connectionsByMail(v *visit) error {
	if v.field("action") == "mail" {
		return s.mailLogin(v)
	}
	token, fromLink := v.r.URL.Query().Get("token"), true
	if token == "" || v.isPost() {
		token, fromLink = loginToken(v.r), false
	}
	if v.field("action") == "sign_out" {
		s.setLogin(v, "")
		return s.showAfter(v, s.Core.LogOut(v.r.Context(), token), noticeLoggedOut)
	}
	email, err := s.Core.LoggedIn(v.r.Context(), token)
	switch {
	case err != nil:
		return err
	case email == "" && (fromLink || v.isPost()):
		s.askAddress(v, http.StatusForbidden, loginForm{Expired: true})
	case email == "":
		s.askAddress(v, http.StatusOK, loginForm{})
	case fromLink:
		// Moves the token out of the address bar and the history.
		s.setLogin(v, token)
		http.Redirect(v.w, v.r, v.returnTo, http.StatusSeeOther)
	default:
		return s.manage(v, email)
	}
	return nil
}

func loginToken(r *http.Request) string {
	if cookie, err := r.Cookie(loginCookie); err == nil {
		return cookie.Value
	}
	return ""
}

func (s *server) setLogin(v *visit, token string) {
	cookie := &http.Cookie{
		Name: loginCookie, Value: token, Path: protocol.Connections,
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: strings.HasPrefix(s.Config.PublicURL, "https:"),
	}
	if token == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(v.w, cookie)
}

func (s *server) askAddress(v *visit, status int, form loginForm) {
	render(s, v, status, "login", "See the agents that act for you", form)
}

func (s *server) mailLogin(v *visit) error {
	email := strings.TrimSpace(v.field("email"))
	err := s.Core.MailLogin(v.r.Context(), v.caller, email)
	if core.ReasonOf(err) == core.InvalidEmail {
		s.askAddress(v, http.StatusBadRequest, loginForm{Email: email, Mistake: "That does not look like an email address."})
		return nil
	}
	return s.showAfter(v, err, checkYourMail(email))
}

func (s *server) manage(v *visit, email string) error {
	ctx := v.r.Context()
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
			ID: agent.ID, Provider: s.Core.ProviderName(agent.Issuer), Platform: agent.Platform,
			Scopes: s.Config.DescribeScopes(agent.Scopes), Since: agent.LinkedAt.Time(), LastUsedAt: agent.LastUsedAt.Time(),
		})
	}
	render(s, v, http.StatusOK, "connections", "Your agents", list)
	return nil
}
