// Package pages is what people see: the ceremony in which they approve an
// agent, and the list of the agents that act for them.
//
// Pages are plain forms with no script. A GET of a mailed link changes nothing,
// because mail scanners follow links.
package pages

import (
	"errors"
	"net/http"
	"net/url"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/clients"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

const maxOwnerMails = 8

type server struct {
	*front.Desk
	clients    *clients.Registry
	policy     string // the Content-Security-Policy, but for form-action
	loginPaths []string
	ownerMails chan struct{} // bounds [server.mailOwner]
}

// visit is one request for a page.
type visit struct {
	w      http.ResponseWriter
	r      *http.Request
	caller core.Caller
	form   url.Values // what was posted
	// returnTo is where the application's login should lead back to.
	returnTo string
	// whenLimited replaces the usual notice for a rate limit.
	whenLimited *notice
}

// Routes returns the handlers of the pages, by path.
func Routes(desk *front.Desk, registry *clients.Registry) map[string]http.Handler {
	s := &server{Desk: desk, clients: registry, policy: contentSecurityPolicy(desk.Config), loginPaths: []string{protocol.Connections}, ownerMails: make(chan struct{}, maxOwnerMails)}
	routes := map[string]http.Handler{protocol.Connections: s.handler(s.connections)}
	if s.Config.Speaks(config.DialectV01) {
		routes[protocol.AuthView] = s.handler(s.ceremony)
		s.loginPaths = append(s.loginPaths, protocol.AuthClaim)
	}
	if s.Config.SpeaksIdentity() {
		routes[protocol.IdentityView] = s.handler(s.ceremony)
		s.loginPaths = append(s.loginPaths, protocol.IdentityView)
	}
	if s.Config.AuthorizationCode != nil {
		routes[s.authorizePath()] = s.handler(s.authorize)
		s.loginPaths = append(s.loginPaths, s.authorizePath())
	}
	if s.OIDC != nil {
		routes[protocol.SignInCallback] = s.handler(s.signInCallback)
	}
	return routes
}

func (s *server) handler(serve func(*visit) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.protect(w.Header())
		v := &visit{w: w, r: r, caller: s.Caller(r, "")}
		err := s.admit(v)
		if err == nil {
			err = serve(v)
		}
		if err != nil {
			s.fail(v, err)
		}
	})
}

// admit lets reads through, and posts from our own pages.
func (s *server) admit(v *visit) error {
	switch v.r.Method {
	case http.MethodGet, http.MethodHead:
		return nil
	case http.MethodPost:
	default:
		v.w.Header().Set("Allow", "GET, HEAD, POST")
		return noticeWrongMethod
	}
	if s.FromOtherSite(v.r) {
		return noticeCrossSite
	}
	body, err := front.ReadBody(v.w, v.r)
	if errors.As(err, new(*http.MaxBytesError)) {
		return noticeTooLarge
	}
	if err == nil {
		v.form, err = url.ParseQuery(string(body))
	}
	if err != nil {
		return noticeBadForm
	}
	return nil
}

func (v *visit) isPost() bool { return v.r.Method == http.MethodPost }

// field reads a posted form's field. It never looks at the URL.
func (v *visit) field(name string) string { return v.form.Get(name) }

func (s *server) fail(v *visit, err error) {
	if core.ReasonOf(err) == core.NotSignedIn && s.Config.SignIn != nil {
		if err = s.sendToLogin(v); err == nil {
			return
		}
	}
	if core.ReasonOf(err) == core.WrongAccount && s.OIDC != nil {
		s.setLogin(v, "") // so that the link asks the provider again
	}
	err = s.Throttle(v.caller, err, core.ReasonOf(err) == core.Superseded)
	if refusal, ok := errors.AsType[*core.Refusal](err); ok {
		protocol.SetRetryAfter(v.w, refusal.RetryAfter)
	}
	n := noticeFor(err)
	if v.whenLimited != nil && core.ReasonOf(err) == core.RateLimited {
		n = v.whenLimited
	}
	if n == noticeOutage {
		s.Outage(err)
	}
	if n.status == http.StatusServiceUnavailable {
		protocol.SetRetryAfter(v.w, protocol.OutageWait)
	}
	if s.show(v, n) != nil {
		http.Error(v.w, n.Title, n.status)
	}
}
