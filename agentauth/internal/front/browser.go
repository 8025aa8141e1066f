package front

import (
	"net/http"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
)

// SignedInAs returns who sign_in says is using the browser, in its spelling, or "".
func (d *Desk) SignedInAs(r *http.Request) (string, error) {
	if d.OIDC != nil {
		return d.LoggedInAs(r)
	}
	if d.SignIn == nil {
		return "", nil
	}
	email, err := d.SignIn.Who(r)
	if err != nil {
		return "", &core.Outage{Of: "the application's login", Err: err}
	}
	return email, nil
}

// LoginCookie holds the token of a login that the gateway itself keeps.
const LoginCookie = "agent_auth_login"

// Cookie returns the value of one of r's cookies, or "".
func Cookie(r *http.Request, name string) string {
	if cookie, err := r.Cookie(name); err == nil {
		return cookie.Value
	}
	return ""
}

// LoggedInAs returns whose login the browser's [LoginCookie] holds, or "".
func (d *Desk) LoggedInAs(r *http.Request) (string, error) {
	token := Cookie(r, LoginCookie)
	if token == "" {
		return "", nil
	}
	return d.Core.LoggedIn(r.Context(), token)
}

// FromOtherSite reports whether a browser says that another site made it send r.
func (d *Desk) FromOtherSite(r *http.Request) bool {
	site, origin := r.Header.Get("Sec-Fetch-Site"), r.Header.Get("Origin")
	if site != "" && site != "same-origin" && site != "none" {
		return true
	}
	// A site-wide Referrer-Policy of no-referrer hides even our own pages' origin.
	hidden := origin == "null" && site == "same-origin"
	return origin != "" && origin != d.Config.PublicURL && !hidden
}
