// Package model drives random sequences of steps across all dialects, and holds
// the gateway to a small model of who may do what:
//
//   - no post-claim scope without a person's approval or a provider's assertion;
//   - no credential holds a scope, a resource or a moment that its person did not
//     approve, across refreshes, reloads and changes of grant;
//   - a one-time secret works once;
//   - revoked stays revoked;
//   - and, so that refusing everything would not pass, all else works.
//
// Run longer with -rapid.checks=5000, and differently with -rapid.seed.
package model

import (
	"flag"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

func TestMain(m *testing.M) {
	// Flags on the command line are parsed later, and win.
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "60")
	_ = flag.Set("rapid.steps", "80")
	os.Exit(m.Run())
}

func TestRandomSequencesKeepTheInvariants(t *testing.T) {
	trusted, confirmed := provider.Start(t), provider.Start(t)
	rapid.Check(t, func(t *rapid.T) {
		w := &world{site: startSite(t, trusted, confirmed), subjects: []*subject{
			{provider: trusted, user: provider.User{Subject: "1", Email: people[0]}, linked: true, trusted: true, given: vouched},
			{provider: trusted, user: provider.User{Subject: "2", Email: people[1]}, linked: true, trusted: true, given: vouched},
			{provider: confirmed, user: provider.User{Subject: "1", Email: people[1]}},
		}}
		t.Repeat(rapid.StateMachineActions(w))
	})
}

var people = []string{"ada@example.com", "grace@example.com"}

// vouched is the terms of a subject that nobody was asked about.
var vouched = terms{scopes: both}

// world is the gateway, and what the model expects of it. Its exported methods
// are the steps.
type world struct {
	*site
	agents   []*agent
	subjects []*subject
	tokens   []*token
	idjags   []string // that were accepted
}

// agent is one registration, or one acceptance of an ID-JAG.
type agent struct {
	id      string
	subject *subject
	v01     bool
	// actsFor is set by a person's approval or a provider's assertion.
	actsFor string
	revoked bool
	// It asked for these scopes, of which its person is offered what grant then held.
	asked, offered scopes
	given          terms
	// In a step-up: the scopes of its ID-JAG, and the end of the consent that it would widen.
	usable scopes
	lapses time.Time
	// spentAt holds when each round of its refresh tokens was spent.
	spentAt []time.Time

	client string // in the code flow
	code   code
	// notAfter is when its ID-JAG stops counting.
	notAfter time.Time

	claimToken string
	claimEnds  time.Time
	anonymous  bool
	closed     bool // approved, refused or locked
	collectBy  time.Time
	wrongCodes int
	attempt    attempt
}

type attempt struct {
	email                            string
	ends                             time.Time
	typedCode, typingURL, readingURL string
	mailedScopes                     scopes
	mailedLink, mailedCode           string
}

type subject struct {
	provider  *provider.Provider
	user      provider.User
	id        string
	linked    bool
	blocked   bool
	trusted   bool
	active    bool // it has an ID-JAG or an approval that nothing has revoked
	given     terms
	revokedAt time.Time
	stepUp    *agent // the latest
}

type kind int

const (
	bearer kind = iota
	assertion
	refresh
)

type token struct {
	kind    kind
	value   string
	holder  *agent
	parent  *token
	ends    time.Time // zero for never
	revoked bool
	scopes  scopes // when it was issued
	isKey   bool   // and so follows its holder's scopes
	round   int
}

func (w *world) passed(end time.Time) bool { return !end.IsZero() && !w.now().Before(end) }

func (w *world) alive(t *token) bool {
	unclaimed := t.holder.actsFor == "" && w.passed(t.holder.claimEnds)
	return !t.revoked && !t.holder.revoked && !unclaimed && !w.passed(t.ends) && !w.passed(t.holder.given.ends) && (t.parent == nil || !t.parent.revoked)
}

// open reports whether a person can still decide about a.
func (w *world) open(a *agent) bool {
	return !a.closed && !a.revoked && !w.passed(a.claimEnds) && !w.passed(a.lapses) && a.offered&w.grant != 0
}

func (w *world) reachable(a *agent) bool {
	return w.open(a) && a.attempt.email != "" && !w.passed(a.attempt.ends)
}

// expect fails unless the gateway agreed exactly when the model does.
func (w *world) expect(step string, r reply, ok bool) bool {
	if r.ok() != ok {
		w.t.Fatalf("%s: the model says ok=%v, but the answer is %d %.400s", step, ok, r.status, r.body)
	}
	return ok
}

// keep notes each token in an answer. An access token stems from parent, or
// from the assertion beside it.
func (w *world) keep(r reply, holder *agent, parent *token) {
	add := func(kind kind, value string, ends time.Time, parent *token) *token {
		if value == "" {
			return nil
		}
		if holder.subject != nil && (kind == refresh || ends.IsZero() || ends.After(holder.notAfter)) {
			w.t.Fatalf("a token outlives its ID-JAG, which counts until %v: %s", holder.notAfter, r.body)
		}
		if end := holder.given.ends; !end.IsZero() && (ends.IsZero() || ends.After(end)) {
			w.t.Fatalf("a token outlives its consent, which ends at %v: %s", end, r.body)
		}
		held := w.allowed(holder)
		if parent != nil {
			held &= parent.scopes
		}
		w.tokens = append(w.tokens, &token{
			kind: kind, value: value, holder: holder, parent: parent, ends: ends, scopes: held, isKey: strings.HasPrefix(value, "agk_"),
		})
		return w.tokens[len(w.tokens)-1]
	}
	if r.Assertion == "" {
		r.Assertion, r.AssertionExpires = r.Identity.Assertion, r.Identity.ExpiresAt
	}
	if beside := add(assertion, r.Assertion, r.AssertionExpires, nil); beside != nil {
		parent = beside
	}
	add(bearer, r.Credential, r.CredentialExpires, nil)
	add(bearer, r.AccessToken, w.now().Add(time.Duration(r.ExpiresIn)*time.Second), parent)
	add(refresh, r.Identity.RefreshToken.Value, r.Identity.RefreshToken.ExpiresAt, nil)
	// OAuth's answer does not say when a refresh token ends.
	ends := w.now().Add(refreshTTL)
	if end := holder.given.ends; !end.IsZero() && end.Before(ends) {
		ends = end
	}
	add(refresh, r.RefreshToken, ends, nil)
}

// Check runs after every step, and tries every token on the API.
func (w *world) Check(t *rapid.T) {
	for _, token := range w.tokens {
		works, holds := token.kind == bearer && w.alive(token), w.allowed(token.holder)
		if !token.isKey {
			holds &= token.scopes
		}
		try := func(method, path string, works, allowed bool) {
			wanted := http.StatusUnauthorized
			if works && allowed {
				wanted = http.StatusOK
			} else if works {
				wanted = http.StatusForbidden
			}
			r := w.send(method, path, "", "Authorization", "Bearer "+token.value)
			if r.status != wanted || r.ok() && r.body != token.holder.actsFor {
				t.Fatalf("%+v of %+v: %s %s got %d %q, want %d", token, token.holder, method, path, r.status, r.body, wanted)
			}
		}
		try(http.MethodGet, "/mcp", works, holds&read != 0)
		try(http.MethodPost, "/mcp", works, holds&write != 0)
		if works {
			try(http.MethodGet, "/things", token.holder.given.resource == "", holds&read != 0)
		}
	}
}

// pick draws one of the items that fit, mostly a recent one, or skips the step.
func pick[T any](t *rapid.T, items []T, fits func(T) bool) T {
	var newestFirst []T
	for i := len(items) - 1; i >= 0; i-- {
		if fits == nil || fits(items[i]) {
			newestFirst = append(newestFirst, items[i])
		}
	}
	if len(newestFirst) == 0 {
		t.Skip("nothing to pick")
	}
	return newestFirst[rapid.IntRange(0, len(newestFirst)-1).Draw(t, "pick")]
}

func (w *world) Wait(t *rapid.T) {
	w.seconds.Add(rapid.SampledFrom([]int64{1, 1, 5, 59, 61, 121, 300, 599, 3600, 86400, 31 * 86400}).Draw(t, "seconds"))
}

func (w *world) Reload(*rapid.T) { w.reload() }
