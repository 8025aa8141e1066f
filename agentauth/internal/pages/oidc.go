package pages

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/signin"
)

// A sign-in at an OpenID provider is kept in its browser's cookies, so that a
// stranger's visits store nothing. Its state, nonce and verifier are hashes of
// it: the state then fits no other browser, and no altered cookie.

const (
	signInCookie = "agent_auth_sign_in_"
	// Browsers drop a cookie of over 4,096 bytes, and a way back may be longer.
	maxCookieValue = 3500
	// That much of the state names the cookies, so that two tabs can sign in at once.
	cookieTagLength = 8
)

var noticeStaleSignIn = problem(http.StatusBadRequest, "This sign-in cannot be finished",
	"It has expired, was used before, or began in another browser. Open the link that you started from again.")

type pendingSignIn struct {
	Secret  string `json:"secret"`
	Expires int64  `json:"expires"`
	// Page is the path and the query to return to.
	Page string `json:"page"`
}

func loginOf(cookie string) signin.Login {
	derive := func(purpose string) string {
		sum := sha256.Sum256([]byte(purpose + " " + cookie))
		return base64.RawURLEncoding.EncodeToString(sum[:])
	}
	return signin.Login{State: derive("state"), Nonce: derive("nonce"), Verifier: derive("verifier")}
}

func signInCookieName(state string, part int) string {
	return signInCookie + state[:min(len(state), cookieTagLength)] + strconv.Itoa(part)
}

// beginSignIn returns where the browser signs in.
func (s *server) beginSignIn(v *visit) (string, error) {
	lifetime := s.Config.TTL.Code.Std()
	pending, err := json.Marshal(pendingSignIn{rand.Text(), s.Core.Now().Add(lifetime).Unix(), strings.TrimPrefix(v.returnTo, s.Config.PublicURL)})
	if err != nil {
		return "", err
	}
	value := base64.RawURLEncoding.EncodeToString(pending)
	login := loginOf(value)
	target, err := s.OIDC.AuthorizationURL(v.r.Context(), login, "")
	if err != nil {
		return "", providerOutage(err)
	}
	for i, part := range slices.Collect(slices.Chunk([]byte(value), maxCookieValue)) {
		s.setCookie(v, http.Cookie{Name: signInCookieName(login.State, i), Value: string(part), Path: protocol.SignInCallback, MaxAge: protocol.Seconds(lifetime)})
	}
	return target, nil
}

// takeSignIn returns the sign-in that a state belongs to, and removes its cookies.
func (s *server) takeSignIn(v *visit, state string) (pending pendingSignIn, login signin.Login, err error) {
	var parts []string
	for part := front.Cookie(v.r, signInCookieName(state, 0)); part != ""; part = front.Cookie(v.r, signInCookieName(state, len(parts))) {
		s.setCookie(v, http.Cookie{Name: signInCookieName(state, len(parts)), Path: protocol.SignInCallback})
		parts = append(parts, part)
	}
	value := strings.Join(parts, "")
	login = loginOf(value)
	encoded, err := base64.RawURLEncoding.DecodeString(value)
	if err != nil || json.Unmarshal(encoded, &pending) != nil || login.State != state || !strings.HasPrefix(pending.Page, "/") {
		return pending, login, noticeStaleSignIn
	}
	// The upper bound keeps a made-up cookie from being remembered as used for ever.
	if left := time.Unix(pending.Expires, 0).Sub(s.Core.Now()); left < 0 || left > 2*s.Config.TTL.Code.Std() {
		return pending, login, noticeStaleSignIn
	}
	return pending, login, nil
}

// signInCallback is where the provider sends the browser back.
func (s *server) signInCallback(v *visit) error {
	query := v.r.URL.Query()
	pending, login, err := s.takeSignIn(v, query.Get("state"))
	if err != nil {
		return err
	}
	page := s.Config.PublicURL + pending.Page
	email, err := s.OIDC.Who(v.r.Context(), login, query)
	if refusal, ok := errors.AsType[*signin.Refusal](err); ok {
		return problem(http.StatusForbidden, "You are not signed in", refusal.Message).leadingTo("Try again", page)
	}
	if err != nil {
		s.Outage(providerOutage(err))
		return noticeOutage.leadingTo("Try again", page)
	}
	token, err := s.Core.LogIn(v.r.Context(), v.caller, email, login.State, time.Unix(pending.Expires, 0))
	if core.ReasonOf(err) == core.Replayed {
		return noticeStaleSignIn
	}
	if err != nil {
		return err
	}
	s.setLogin(v, token)
	http.Redirect(v.w, v.r, page, http.StatusSeeOther)
	return nil
}

func providerOutage(err error) error { return &core.Outage{Of: "the sign-in provider", Err: err} }
