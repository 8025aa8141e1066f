package model

import (
	"net/http"
	"time"

	"pgregory.net/rapid"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const (
	accessTTL    = time.Hour
	refreshGrace = 2 * time.Minute
	idJAGType    = "urn:ietf:params:oauth:token-type:id-jag"
	bearerGrant  = "urn:ietf:params:oauth:grant-type:jwt-bearer"
)

var idJAGPaths = []string{"/agent/auth", "/agent/identity", "/oauth2/token"}

func (w *world) present(path, idjag string) reply {
	if path == "/oauth2/token" {
		return w.submit(path, "grant_type", bearerGrant, "assertion", idjag, "client_id", clientID, "client_secret", clientSecret)
	}
	return w.post(path, "type", "identity_assertion", "assertion_type", idJAGType, "assertion", idjag)
}

func (w *world) BringIDJAG(t *rapid.T) {
	s, path := pick(t, w.subjects, nil), rapid.SampledFrom(idJAGPaths).Draw(t, "path")
	now := w.now().Unix()
	claims := []provider.Change{provider.Claim("iat", now), provider.Claim("auth_time", now), provider.Claim("exp", now+300)}
	if path == "/oauth2/token" {
		claims = append(claims, provider.Claim("client_id", clientID))
	}
	idjag := s.provider.IDJAG(origin, s.user, claims...)
	r := w.present(path, idjag)
	a := &agent{subject: s, notAfter: w.now().Add(accessTTL)}
	fresh := w.now().After(s.revokedAt)
	switch {
	case w.expect("ID-JAG", r, fresh && s.linked && !s.blocked):
		w.closeStepUps(s)
		a.actsFor, s.stepUp = s.user.Email, nil
		w.agents = append(w.agents, a)
		w.keep(r, a, nil)
	case fresh && path == "/agent/identity":
		if last := s.stepUp; last != nil && last.actsFor == "" && !last.revoked && !w.passed(last.claimEnds) {
			a.wrongCodes = last.wrongCodes
		}
		if a.wrongCodes == maxWrongCodes && r.Error == "claim_expired" {
			return
		}
		s.stepUp = a
		if r.Error != "interaction_required" || a.wrongCodes == maxWrongCodes {
			t.Fatalf("no step-up: %s", r.body)
		}
		w.closeStepUps(s)
		w.offered(a, r)
		w.attempted(a, s.user.Email, r)
	default:
		return
	}
	w.idjags = append(w.idjags, idjag)
	if r.RegistrationID != "" {
		s.id = r.RegistrationID
	}
}

// closeStepUps notes that a subject has at most one claim open.
func (w *world) closeStepUps(s *subject) {
	for _, a := range w.agents {
		a.closed = a.closed || a.subject == s
	}
}

func (w *world) ReplayIDJAG(t *rapid.T) {
	r := w.present(rapid.SampledFrom(idJAGPaths).Draw(t, "path"), pick(t, w.idjags, nil))
	if r.status != http.StatusBadRequest {
		t.Fatalf("a replay got %d %s", r.status, r.body)
	}
}

func (w *world) Exchange(t *rapid.T) {
	token := pick(t, w.tokens, nil)
	r := w.submit("/oauth2/token", "grant_type", bearerGrant, "assertion", token.value)
	if w.expect("exchange", r, token.kind == assertion && w.alive(token)) {
		w.keep(r, token.holder, token)
	}
}

func (w *world) Refresh(t *rapid.T) {
	token := pick(t, w.tokens, func(t *token) bool { return t.kind == refresh })
	r := w.post("/agent/identity", "type", "refresh", "refresh_token", token.value)
	if w.expect("refresh", r, w.alive(token) && token.spentAt.IsZero()) {
		token.spentAt = w.now()
		w.keep(r, token.holder, nil)
	} else if w.alive(token) && w.now().Sub(token.spentAt) > refreshGrace {
		token.holder.revoked = true
	}
}

func (w *world) RevokeToken(t *rapid.T) {
	// Whether an expired refresh token still ends its registration depends on the sweep.
	token := pick(t, w.tokens, func(t *token) bool { return t.kind != refresh || !w.passed(t.ends) })
	w.expect("revoke", w.submit("/oauth2/revoke", "token", token.value), true)
	token.revoked = true
	token.holder.revoked = token.holder.revoked || token.kind == refresh
}

func (w *world) revokeWhere(matches func(*agent) bool) {
	for _, a := range w.agents {
		a.revoked = a.revoked || matches(a)
	}
}

func (w *world) RevokeByProvider(t *rapid.T) {
	s, issued := pick(t, w.subjects, nil), provider.Claim("iat", w.now().Unix())
	if rapid.Bool().Draw(t, "logout token") {
		w.expect("logout", w.send(http.MethodPost, "/agent/auth/revoke", s.provider.Logout(origin, s.user, issued)), true)
	} else if r := w.send(http.MethodPost, "/agent/event/notify", s.provider.Event(origin, s.user, issued)); r.status != http.StatusAccepted {
		t.Fatalf("an event got %d %s", r.status, r.body)
	}
	s.revokedAt = w.now()
	w.revokeWhere(func(a *agent) bool { return a.subject == s })
}

func (w *world) RevokeByOperator(t *rapid.T) {
	// Registrations that have ended may be swept away.
	target := pick(t, w.agents, func(a *agent) bool {
		return !a.revoked && (a.actsFor != "" || !w.passed(a.claimEnds)) && (a.subject == nil || a.subject.id != "")
	})
	if s := target.subject; s != nil {
		target.id, s.blocked = s.id, true
	}
	w.expect("revoke", w.post("/agent-auth/revoke", "registration_id", target.id), true)
	w.revokeWhere(func(a *agent) bool { return a == target || a.subject != nil && a.subject == target.subject })
}

func (w *world) Unblock(t *rapid.T) {
	s := pick(t, w.subjects, func(s *subject) bool { return s.blocked })
	w.expect("unblock", w.post("/agent-auth/unblock", "registration_id", s.id), true)
	s.blocked = false
}

func (w *world) RevokeAll(t *rapid.T) {
	if rapid.IntRange(0, 3).Draw(t, "rarely") != 3 {
		t.Skip("it would leave little to test")
	}
	w.expect("revoke all", w.send(http.MethodPost, "/agent-auth/revoke", `{"all":true}`), true)
	w.revokeWhere(func(*agent) bool { return true })
}
