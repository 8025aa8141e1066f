package model

import (
	"slices"
	"time"

	"pgregory.net/rapid"
)

const (
	codeTTL       = 10 * time.Minute
	maxWrongCodes = 5
	// Never a code, which has six digits, so a guess cannot be lucky.
	wrongCode = "1234567"
)

func (w *world) Register(t *rapid.T) {
	a := &agent{v01: rapid.Bool().Draw(t, "v0.1"), anonymous: rapid.Bool().Draw(t, "anonymous")}
	email := rapid.SampledFrom(people).Draw(t, "email")
	scope, asked := ask(t)
	a.asked, a.offered = asked, asked&w.grant
	var r reply
	switch {
	case a.v01 && a.anonymous:
		r = w.post("/agent/auth", "type", "anonymous", "scope", scope)
	case a.v01:
		r = w.post("/agent/auth", "type", "identity_assertion", "assertion_type", "verified_email", "assertion", email, "scope", scope)
	case a.anonymous:
		r = w.post("/agent/identity", "type", "anonymous", "scope", scope)
	default:
		r = w.post("/agent/identity", "type", "service_auth", "login_hint", email, "scope", scope)
	}
	if !w.expect("register", r, a.offered != 0 || a.anonymous && w.allowed(a) != 0) {
		return
	}
	w.offered(a, r)
	if !a.anonymous {
		w.attempted(a, email, r)
	}
	w.keep(r, a, nil)
}

func (w *world) offered(a *agent, r reply) {
	a.id, a.claimToken, a.claimEnds = r.RegistrationID, r.ClaimToken, r.ClaimTokenExpires
	w.agents = append(w.agents, a)
}

func (w *world) attempted(a *agent, email string, r reply) {
	if r.ClaimAttempt.UserCode != "" {
		r.Claim.Ceremony, r.Claim.Attempt = r.ClaimAttempt, r.Attempt
	}
	a.attempt = attempt{
		email: email, ends: w.now().Add(codeTTL), mailedScopes: a.offered & w.grant,
		typedCode: r.Claim.UserCode, typingURL: r.Claim.VerificationURI, readingURL: r.Claim.Attempt.VerificationURI,
	}
	a.attempt.mailedLink, a.attempt.mailedCode = w.takeMail()
}

func hasClaim(a *agent) bool   { return a.claimToken != "" }
func hasAttempt(a *agent) bool { return a.attempt.email != "" }
func onPages(a *agent) bool    { return hasAttempt(a) && !a.v01 }

func (w *world) NameAddress(t *rapid.T) {
	a, email := pick(t, w.agents, hasClaim), rapid.SampledFrom(people).Draw(t, "email")
	path := "/agent/identity/claim"
	if a.v01 {
		path = "/agent/auth/claim"
	}
	r := w.post(path, "claim_token", a.claimToken, "email", email)
	mailedAlready := a.v01 && w.reachable(a) && a.attempt.email == email
	if w.expect("claim", r, w.open(a) && (a.anonymous || email == a.attempt.email) && (a.subject == nil || a.usable&w.grant != 0)) && !mailedAlready {
		w.attempted(a, email, r)
	}
}

// prove is the person getting to the page where they decide. It returns "" if
// the attempt is over.
func (w *world) prove(a *agent, invitation string) string {
	if a.v01 {
		return a.attempt.mailedLink
	}
	w.expect("mail the link", w.submit(invitation, "action", "mail"), w.reachable(a))
	link, _ := w.takeMail()
	return link
}

// keepsKey reports whether a claim widens the key that a has.
func (w *world) keepsKey(a *agent) bool {
	hasKey := slices.ContainsFunc(w.tokens, func(t *token) bool { return t.holder == a && w.alive(t) })
	return a.anonymous && a.v01 && !w.cfg.RotateOnClaim && hasKey
}

func (w *world) approved(a *agent, given terms) {
	if !w.keepsKey(a) {
		for _, token := range w.tokens {
			token.revoked = token.revoked || token.holder == a || a.subject != nil && token.holder.subject == a.subject
		}
	}
	a.actsFor, a.closed, a.given = a.attempt.email, true, given
	if a.subject != nil {
		a.subject.linked, a.subject.active, a.subject.blocked, a.subject.given = true, true, false, given
		a.given.scopes &= a.usable
		if a.notAfter.Sub(w.now()) <= accessTTL/10 {
			a.notAfter = w.now().Add(accessTTL)
		}
	}
}

func (w *world) guessed(a *agent) {
	a.wrongCodes++
	a.closed = a.wrongCodes == maxWrongCodes
}

func (w *world) TypeCode(t *rapid.T) {
	a := pick(t, w.agents, onPages)
	link := w.prove(a, a.attempt.typingURL)
	if link == "" {
		return
	}
	fields, given := w.chooseFor(t, a)
	typeIn := func(code string) reply { return w.submit(link, append(fields, "user_code", code)...) }
	for range rapid.SampledFrom([]int{0, 0, 0, 2, 5}).Draw(t, "mistakes") {
		if w.expect("type a wrong code", typeIn(wrongCode), false); w.open(a) && given.scopes != 0 {
			w.guessed(a)
		}
	}
	if w.expect("type the code", typeIn(a.attempt.typedCode), w.open(a) && given.scopes != 0) {
		w.approved(a, given)
		if a.collectBy = w.now().Add(codeTTL); a.collectBy.Before(a.claimEnds) {
			a.collectBy = a.claimEnds
		}
	}
}

func (w *world) Poll(t *rapid.T) {
	a := pick(t, w.agents, hasClaim)
	r := w.submit("/oauth2/token", "grant_type", "urn:workos:agent-auth:grant-type:claim", "claim_token", a.claimToken)
	if w.expect("poll", r, !a.collectBy.IsZero() && !w.passed(a.collectBy) && !a.revoked && !w.passed(a.notAfter) && !w.passed(a.given.ends) && w.allowed(a) != 0) {
		a.collectBy = time.Time{}
		w.keep(r, a, nil)
	}
}

func (w *world) complete(a *agent, code string) reply {
	if a.v01 {
		return w.post("/agent/auth/claim/complete", "claim_token", a.claimToken, "otp", code)
	}
	return w.post("/agent/identity/claim/complete", "claim_token", a.claimToken, "user_code", code)
}

// ReadCode is the person getting a code from the page, and reading it to the agent.
func (w *world) ReadCode(t *rapid.T) {
	a := pick(t, w.agents, hasAttempt)
	link := w.prove(a, a.attempt.readingURL)
	if link == "" {
		return
	}
	fields, given := w.chooseFor(t, a)
	page := w.submit(link, fields...)
	if !w.expect("show the code", page, w.reachable(a) && given.scopes != 0) {
		return
	}
	for range rapid.SampledFrom([]int{0, 0, 0, 2, 5}).Draw(t, "guesses") {
		if w.expect("guess", w.complete(a, wrongCode), false); w.open(a) {
			w.guessed(a)
		}
	}
	w.bringCode(a, group(shownCodePattern, page.body), given, w.open(a))
}

func (w *world) ReadMailedCode(t *rapid.T) {
	a := pick(t, w.agents, func(a *agent) bool { return a.attempt.mailedCode != "" })
	given := terms{scopes: a.attempt.mailedScopes}
	w.bringCode(a, a.attempt.mailedCode, given, w.reachable(a) && (given.scopes&w.grant != 0 || w.keepsKey(a)))
}

func (w *world) bringCode(a *agent, code string, given terms, valid bool) {
	if r := w.complete(a, code); w.expect("complete", r, valid) {
		w.approved(a, given)
		w.keep(r, a, nil)
	}
	w.expect("complete again", w.complete(a, code), false)
}

func (w *world) Refuse(t *rapid.T) {
	a := pick(t, w.agents, hasAttempt)
	if link := w.prove(a, a.attempt.typingURL); link != "" && w.expect("refuse", w.submit(link, "action", "refuse"), w.reachable(a)) {
		a.closed = true
	}
}

// ApproveAlone is the agent trying all that it was given, with no person.
func (w *world) ApproveAlone(t *rapid.T) {
	a := pick(t, w.agents, onPages)
	for _, invitation := range []string{a.attempt.typingURL, a.attempt.readingURL} {
		w.expect("approve alone", w.submit(invitation, "action", "approve", "scope", "api.read", "user_code", a.attempt.typedCode), false)
		w.expect("refuse alone", w.submit(invitation, "action", "refuse"), false)
	}
	w.expect("complete alone", w.complete(a, a.attempt.typedCode), false)
}
