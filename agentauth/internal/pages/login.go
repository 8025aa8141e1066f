package pages

import (
	"net/http"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// setCookie sets a cookie that only one of our own paths gets, so that the
// upstream never sees it. An empty value removes it.
func (s *server) setCookie(v *visit, cookie http.Cookie) {
	cookie.HttpOnly, cookie.SameSite = true, http.SameSiteLaxMode
	cookie.Secure = strings.HasPrefix(s.Config.PublicURL, "https:")
	if cookie.Value == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(v.w, &cookie)
}

// setOnPages sets a cookie for every page that asks who is there.
func (s *server) setOnPages(v *visit, name, value string) {
	for _, path := range s.loginPaths {
		s.setCookie(v, http.Cookie{Name: name, Value: value, Path: path})
	}
}

func (s *server) setLogin(v *visit, token string) { s.setOnPages(v, front.LoginCookie, token) }

// provenAs returns the address that the browser's login proves, or "".
//
// Without sign_in, each request has its own mailed link. A login from the
// connections page then counts only on a post: it is the way on for someone
// whose mails strangers have used up.
func (s *server) provenAs(v *visit) (string, error) {
	if s.Config.SignIn == nil && v.isPost() {
		return s.LoggedInAs(v.r)
	}
	return s.SignedInAs(v.r)
}

// outOfMails is the notice for that someone while they have no such login.
func (s *server) outOfMails() *notice {
	return problem(http.StatusTooManyRequests, "Too many emails for now",
		"An email that we already sent for this request still works. If you have none, sign in with this browser, then come back and press the button again.",
	).leadingTo("Sign in", s.Config.PublicURL+protocol.Connections)
}

// sendToLogin has the browser sign in, and then go on to v.returnTo.
func (s *server) sendToLogin(v *visit) (err error) {
	var login string
	if s.OIDC == nil {
		login = s.SignIn.LoginURL(v.returnTo)
	} else if login, err = s.beginSignIn(v); err != nil {
		return err
	}
	if v.isPost() {
		// Browsers would not follow a form's redirect to a login on another origin.
		return noticeSignedOut.leadingTo("Sign in", login)
	}
	http.Redirect(v.w, v.r, login, http.StatusSeeOther)
	return nil
}
