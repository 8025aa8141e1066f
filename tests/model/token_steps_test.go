package model

import (
	"net/http"
	"slices"
	"time"

	"pgregory.net/rapid"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const (
	accessTTL    = time.Hour
	refreshTTL   = 30 * 24 * time.Hour
	refreshGrace = 2 * time.Minute
	idJAGType    = "urn:ietf:params:oauth:token-type:id-jag"
	bearerGrant  = "urn:ietf:params:oauth:grant-type:jwt-bearer"
)

var idJAGPaths = []string{"/agent/auth", "/agent/identity", "/oauth2/token"}

func (w *world) present(path, idjag, scope string) reply {
	if path == "/oauth2/token" {
		return w.submit(path, "grant_type", bearerGrant, "assertion", idjag, "client_id", clientID, "client_secret", clientSecret, "scope", scope)
	}
	return w.post(path, "type", "identity_assertion", "assertion_type", idJAGType, "assertion", idjag, "scope", scope)
}

func (w *world) BringIDJAG(t *rapid.T) {
	s, path := pick(t, w.subjects, nil), rapid.SampledFrom(idJAGPaths).Draw(t, "path")
	now := w.now().Unix()
	claims := []provider.Change{provider.Claim("iat", now), provider.Claim("auth_time", now), provider.Claim("exp", now+300)}
	if path == "/oauth2/token" {
		claims = append(claims, provider.Claim("client_id", clientID))
	}
	idjag := s.provider.IDJAG(origin, s.user, claims...)
	scope, asked := ask(t)
	r := w.present(path, idjag, scope)
	a := &agent{subject: s, notAfter: w.now().Add(accessTTL), offered: asked & w.grant}
	fresh := w.now().After(s.revokedAt) && a.offered != 0
	unasked := s.linked && !s.blocked && !w.passed(s.given.ends)
	switch {
	case w.expect("ID-JAG", r, fresh && unasked && a.offered&s.given.scopes != 0):
		if !s.active {
			w.closeStepUps(s)
			s.stepUp = nil
		}
		a.actsFor, a.given, s.active = s.user.Email, terms{scopes: a.offered & s.given.scopes, ends: s.given.ends}, true
		w.agents = append(w.agents, a)
		w.keep(r, a, nil)
	case fresh && path == "/agent/identity":
		if last := s.stepUp; last != nil && last.actsFor == "" && !last.revoked && !w.passed(last.claimEnds) && !w.passed(last.lapses) {
			a.wrongCodes = last.wrongCodes
		}
		if a.wrongCodes == maxWrongCodes && r.Error == "claim_expired" {
			return
		}
		s.stepUp, s.active, a.usable = a, s.active && unasked, a.offered
		if unasked {
			a.offered |= s.given.scopes & w.grant
		}
		if s.active {
			a.lapses = s.given.ends
		}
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
		if a.subject == s {
			a.closed, a.collectBy = true, time.Time{}
		}
	}
}

func (w *world) ReplayIDJAG(t *rapid.T) {
	r := w.present(rapid.SampledFrom(idJAGPaths).Draw(t, "path"), pick(t, w.idjags, nil), "")
	if r.status != http.StatusBadRequest {
		t.Fatalf("a replay got %d %s", r.status, r.body)
	}
}

func (w *world) Exchange(t *rapid.T) {
	token := pick(t, w.tokens, nil)
	r := w.submit("/oauth2/token", "grant_type", bearerGrant, "assertion", token.value)
	if w.expect("exchange", r, token.kind == assertion && w.alive(token) && token.scopes&w.allowed(token.holder) != 0) {
		w.keep(r, token.holder, token)
	}
}

func (w *world) Refresh(t *rapid.T) {
	token := pick(t, w.tokens, func(t *token) bool { return t.kind == refresh })
	a := token.holder
	send := func(client string) reply {
		if client == "" {
			return w.post("/agent/identity", "type", "refresh", "refresh_token", token.value)
		}
		return w.submit("/oauth2/token", "grant_type", "refresh_token", "refresh_token", token.value, "client_id", client)
	}
	for _, client := range append([]string{""}, publicClients...) {
		if client != a.client {
			w.expect("refresh as another", send(client), false)
		}
	}
	spent := token.round < len(a.spentAt)
	if w.alive(token) && spent && w.now().Sub(a.spentAt[token.round]) > refreshGrace {
		a.revoked = true
	}
	if r := send(a.client); w.expect("refresh", r, w.alive(token) && w.allowed(a) != 0) {
		if !spent {
			a.spentAt = append(a.spentAt, w.now())
		}
		w.keep(r, a, nil)
		w.tokens[len(w.tokens)-1].round = token.round + 1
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
		if matches(a) {
			a.revoked = true
			if a.subject != nil {
				a.subject.active = false
			}
		}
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
		if a.subject != nil {
			return !a.revoked && (a.actsFor != "" || !w.passed(a.claimEnds)) && a.subject.id != ""
		}
		holds := slices.ContainsFunc(w.tokens, func(t *token) bool { return t.holder == a && w.alive(t) })
		return a.id != "" && (holds || w.open(a))
	})
	if s := target.subject; s != nil {
		target.id, s.blocked = s.id, true
	}
	w.expect("revoke", w.post("/agent-auth/revoke", "registration_id", target.id), true)
	w.revokeWhere(func(a *agent) bool { return a == target || a.subject != nil && a.subject == target.subject })
}

func (w *world) Unblock(t *rapid.T) {
	s := pick(t, w.subjects, func(s *subject) bool { return s.blocked || w.passed(s.given.ends) })
	w.expect("unblock", w.post("/agent-auth/unblock", "registration_id", s.id), true)
	if s.blocked = false; w.passed(s.given.ends) {
		s.linked, s.given = s.trusted, vouched
		w.revokeWhere(func(a *agent) bool { return a.subject == s })
	}
}

func (w *world) RevokeAll(t *rapid.T) {
	if rapid.IntRange(0, 3).Draw(t, "rarely") != 3 {
		t.Skip("it would leave little to test")
	}
	w.expect("revoke all", w.send(http.MethodPost, "/agent-auth/revoke", `{"all":true}`), true)
	w.revokeWhere(func(*agent) bool { return true })
}
