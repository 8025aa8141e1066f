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
	// Tabs that sign in at once take these in turn, so that the cookies of
	// unfinished sign-ins cannot pile up. A state begins with its slot.
	signInSlots = "abc"
)

var noticeStaleSignIn = problem(http.StatusBadRequest, "This sign-in cannot be finished",
	"It has expired, was used before, or began in another browser. Open the link that you started from again.")

type pendingSignIn struct {
	Secret  string `json:"secret"`
	Expires int64  `json:"expires"`
	// Page is the path and the query to return to.
	Page string `json:"page"`
}

func loginOf(slot, cookie string) signin.Login {
	derive := func(purpose string) string {
		sum := sha256.Sum256([]byte(purpose + " " + cookie))
		return base64.RawURLEncoding.EncodeToString(sum[:])
	}
	return signin.Login{State: slot + derive("state"), Nonce: derive("nonce"), Verifier: derive("verifier")}
}

func (s *server) nextSlot(v *visit) string {
	const last = signInCookie + "last"
	i := (strings.Index(signInSlots, front.Cookie(v.r, last)) + 1) % len(signInSlots)
	s.setOnPages(v, last, signInSlots[i:i+1])
	return signInSlots[i : i+1]
}

// beginSignIn returns where the browser signs in.
func (s *server) beginSignIn(v *visit) (string, error) {
	lifetime := s.Config.TTL.Code.Std()
	pending, err := json.Marshal(pendingSignIn{rand.Text(), s.Core.Now().Add(lifetime).Unix(), strings.TrimPrefix(v.returnTo, s.Config.PublicURL)})
	if err != nil {
		return "", err
	}
	value := base64.RawURLEncoding.EncodeToString(pending)
	slot := s.nextSlot(v)
	login := loginOf(slot, value)
	target, err := s.OIDC.AuthorizationURL(v.r.Context(), login)
	if err != nil {
		return "", providerOutage(err)
	}
	// The empty part cuts off what a longer sign-in left in the slot.
	for i, part := range append(slices.Collect(slices.Chunk([]byte(value), maxCookieValue)), nil) {
		s.setCookie(v, http.Cookie{Name: signInCookie + slot + strconv.Itoa(i), Value: string(part), Path: protocol.SignInCallback, MaxAge: protocol.Seconds(lifetime)})
	}
	return target, nil
}

// takeSignIn returns the sign-in that a state belongs to, and removes its cookies.
func (s *server) takeSignIn(v *visit, state string) (pending pendingSignIn, login signin.Login, err error) {
	slot := state[:min(len(state), 1)]
	var names []string
	var joined strings.Builder
	for name := signInCookie + slot + "0"; front.Cookie(v.r, name) != ""; name = signInCookie + slot + strconv.Itoa(len(names)) {
		names = append(names, name)
		joined.WriteString(front.Cookie(v.r, name))
	}
	value := joined.String()
	login = loginOf(slot, value)
	encoded, err := base64.RawURLEncoding.DecodeString(value)
	if err != nil || json.Unmarshal(encoded, &pending) != nil || login.State != state || !strings.HasPrefix(pending.Page, "/") {
		return pending, login, noticeStaleSignIn
	}
	for _, name := range names {
		s.setCookie(v, http.Cookie{Name: name, Path: protocol.SignInCallback})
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
		n := problem(http.StatusForbidden, "You are not signed in", refusal.Message).leadingTo("Try again", page)
		if strings.HasPrefix(pending.Page, s.authorizePath()+"?") {
			return n.goingBack("Go back to the agent", page)
		}
		return n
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
